"""An AP's statistics when the users have no radios, and every node derives them from the config."""

from functools import lru_cache, partial

from dsp.arrays import Complex, Real
from dsp.moments import stack_moments
from dsp.schemes import Scheme
from dsp.statistics import Sums, gramian, matched_filter
from sdr.config import Testbed
from sdr.control.messages import Forecast, PowerAllocation, SlotReport
from sdr.payloads.base import PayloadSource
from sdr.payloads.cellfree.channels.emulated import open_source
from sdr.payloads.cellfree.encoding import encode_statistics
from sdr.phy.layout import Layout


class DerivedSource(PayloadSource):
    def __init__(self, testbed: Testbed, scheme: Scheme, layout: Layout, ap: int) -> None:
        self._scheme, self._ap, self._source = scheme, ap, open_source(testbed, layout.blocks)
        self._frames_ahead = 3 + 2 * layout.control_frames
        self._moments = lru_cache(4 * self._frames_ahead)(partial(self._source.moments, ap))
        self._sums = lru_cache(2)(self._sums_of)
        self._sums(0)  # This loads the kernels before the first frame needs them.

    def report(self, next_sequence: int) -> tuple[Forecast, tuple[SlotReport, ...]]:
        ahead = [self._moments(next_sequence + n) for n in range(self._frames_ahead)]
        return Forecast(next_sequence, len(ahead), vars(stack_moments(ahead))), ()

    def encode(self, allocation: PowerAllocation) -> tuple[Complex, Real]:
        sums, moments = self._sums(allocation.sequence), self._moments(allocation.sequence)
        return encode_statistics(self._scheme, sums, moments, allocation)

    def prefetch(self, allocation: PowerAllocation) -> None:
        self._sums(allocation.sequence)

    def _sums_of(self, sequence: int) -> Sums:
        blocks = self._source.blocks(self._ap, sequence)
        return Sums(gramian(blocks.channels), matched_filter(blocks.channels, blocks.received))
