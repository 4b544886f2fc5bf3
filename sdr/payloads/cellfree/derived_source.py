"""An AP's statistics when the users have no radios, and every node derives them from the config."""

from dsp.arrays import Arrays, Complex, Real
from dsp.schemes import Scheme
from sdr.config import Testbed
from sdr.payloads.base import PayloadSource
from sdr.payloads.cellfree.channels.emulated import open_source
from sdr.payloads.cellfree.encoding import Encoder, Statistics
from sdr.phy.layout import Layout


class DerivedSource(PayloadSource):
    def __init__(self, testbed: Testbed, scheme: Scheme, layout: Layout, ap: int) -> None:
        self._encoder, self._ap = Encoder(testbed, scheme), ap
        self._source = open_source(testbed, layout.blocks)
        self._hear(0, None)  # This loads the kernels before the first frame needs them.
        self.start_afresh()

    def start_afresh(self) -> None:
        self._held: dict[int, tuple[Statistics, Arrays]] = {}

    def hold(self, sequences: range, error_db: float | None) -> None:
        self._held = {n: self._held.get(n) or self._hear(n, error_db) for n in sequences}

    def reports(self) -> dict[int, Arrays]:
        return {sequence: report for sequence, (_, report) in self._held.items()}

    def encode(
        self, batch: int, reported: Arrays, scales: Arrays, power_factors: Real
    ) -> tuple[Complex, Real]:
        held = self._encoder.as_granted(self._held[batch][0], scales)
        return self._encoder.encode(held, reported, scales, power_factors)

    def _hear(self, sequence: int, error_db: float | None) -> tuple[Statistics, Arrays]:
        source, ap = self._source, self._ap
        blocks = source.blocks(ap, sequence)
        held = self._encoder.form(blocks, error_db, lambda _: source.moments(ap, sequence))
        return held, held.report()
