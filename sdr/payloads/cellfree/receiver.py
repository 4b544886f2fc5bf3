"""The CPU's side of the cell-free payload: from lanes to the two sums, to decisions, to a score."""

from dsp.arrays import Complex, Real
from dsp.schemes import Scheme
from dsp.statistics import Sums
from sdr.config import Testbed
from sdr.control.messages import Acknowledgement
from sdr.payloads.base import Contents, PayloadReceiver
from sdr.payloads.cellfree.channels.source import Source
from sdr.payloads.cellfree.detector import Decisions, Detector
from sdr.payloads.cellfree.encoding import cap_of, moments_of, scales_of
from sdr.payloads.cellfree.file_transfer.reassembly import Reassembler, ReceivedFile
from sdr.payloads.cellfree.ground_truth import Slot
from sdr.payloads.cellfree.scoring import Score, score_frame
from sdr.payloads.cellfree.truth import Truth, derived_truth, live_truth


class Receiver(PayloadReceiver):
    empty_score = Score()

    def __init__(self, testbed: Testbed, scheme: Scheme, blocks: int, users: Source | None) -> None:
        """The `users` are None if they are live."""
        self._scheme, self._estimator = scheme, testbed.ota.estimator
        self._testbed = testbed
        self._detector = Detector(testbed, blocks)
        self._users, codewords = users, self._detector.codewords
        self._inbox = Reassembler(codewords, scheme.users) if codewords and not users else None

    def decode(self, lanes: Complex, noise_variance: float, contents: Contents) -> Sums:
        return self.decode_interfered(lanes, noise_variance, None, contents)

    def decode_interfered(
        self, lanes: Complex, noise_variance: float, interference: Real | None, contents: Contents
    ) -> Sums:
        prior, scales = moments_of(contents.total), scales_of(contents.scales)
        factors = contents.power_factors
        return self._scheme.decode(
            lanes, prior, scales, factors, noise_variance, self._estimator, interference
        )

    def decide(self, sums: Sums, sequence: int, slot: Slot | None) -> Decisions:
        decisions = self._detector.decide(sums)
        if self._inbox and decisions.information is not None:
            self._inbox.take(sequence, slot.number if slot else 0, decisions.information)
        return decisions

    def scores(self, sequence: int, slot: Slot | None) -> bool:
        if self._users is None:  # The CPU has asked for copies of the frames that are scored.
            return bool(slot and slot.users)
        every = self._testbed.access.score_every
        return every > 0 and sequence % every == 0

    def score(
        self, sums: Sums, decisions: Decisions, sequence: int, contents: Contents, slot: Slot | None
    ) -> tuple[Score, Truth | None]:
        testbed, aps = self._testbed, contents.contributors
        truth = live_truth(testbed, slot, len(aps) == testbed.aps.count) if slot else None
        if self._users:
            truth = derived_truth(testbed, self._users, sequence, aps, cap_of(contents.scales))
        return score_frame(truth, self._detector, sums, decisions) if truth else Score(), truth

    def files(self) -> list[ReceivedFile]:
        return self._inbox.files if self._inbox else []

    def acknowledgements(self, through: int) -> dict[int, Acknowledgement]:
        return self._inbox.acknowledgements(through) if self._inbox else {}
