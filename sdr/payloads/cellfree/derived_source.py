"""An AP's statistics when the users have no radios, and every node derives them from the config."""

from dsp.arrays import Arrays, Complex, Real
from dsp.schemes import Scheme
from sdr.config import Testbed
from sdr.payloads.base import PayloadSource
from sdr.payloads.cellfree.channels.source import Source
from sdr.payloads.cellfree.encoding import Encoder, Statistics

_MOST_AT_HAND = 6


class DerivedSource(PayloadSource):
    """Few blocks are kept at hand, or many APs with a deep backlog would fill one computer.

    The others are derived again when they are asked for.
    """

    def __init__(self, testbed: Testbed, scheme: Scheme, source: Source, ap: int) -> None:
        self._encoder, self._ap = Encoder(testbed, scheme), ap
        self._source = source
        self._hear(0, None)  # This loads the kernels before the first frame needs them.
        self.start_afresh()

    def start_afresh(self) -> None:
        self._reports: dict[int, Arrays] = {}
        self._at_hand: dict[int, Statistics] = {}
        self._next = 0
        self._error_db: float | None = None

    def hold(self, sequences: range, error_db: float | None) -> None:
        self._error_db, at_hand = error_db, self._at_hand
        for sequence in (each for each in sequences if each not in self._reports):
            at_hand[sequence] = self._hear(sequence, error_db)
            self._reports[sequence] = at_hand[sequence].report()
        self._reports = {sequence: self._reports[sequence] for sequence in sequences}
        waiting = range(max(sequences.start, self._next), sequences.stop)
        # In a deeper backlog every frame is derived again anyway, so only the next one is kept.
        kept = waiting if len(waiting) <= _MOST_AT_HAND else waiting[:1]
        self._at_hand = {each: at_hand[each] for each in kept if each in at_hand}
        if self._next in sequences:  # Now, and not while its burst is due.
            self._at_hand[self._next] = at_hand.get(self._next) or self._hear(self._next, error_db)

    def reports(self) -> dict[int, Arrays]:
        return self._reports

    def encode(
        self, batch: int, reported: Arrays, scales: Arrays, power_factors: Real
    ) -> tuple[Complex, Real]:
        held, self._next = self._at_hand.get(batch) or self._hear(batch, self._error_db), batch + 1
        held = self._encoder.as_granted(held, scales)
        return self._encoder.encode(held, reported, scales, power_factors)

    def _hear(self, sequence: int, error_db: float | None) -> Statistics:
        source, ap = self._source, self._ap
        blocks = source.blocks(ap, sequence)
        return self._encoder.form(blocks, error_db, lambda _: source.moments(ap, sequence))
