"""Where an AP's statistics come from, and the supply that needs no users' radios."""

from functools import lru_cache, partial
from typing import Protocol

from dsp.moments import Moments, stack_moments
from dsp.statistics import Sums, gramian, matched_filter
from sdr.config import Testbed
from sdr.control.messages import Forecast, PowerAllocation, SlotReport, UplinkGrant
from sdr.payloads.cellfree.channels.emulated import open_source
from sdr.phy.layout import Layout
from sdr.phy.synchronizer import Lock


class PayloadSource(Protocol):
    def start_afresh(self) -> None:
        """A new session begins."""

    def statistics(self, share: PowerAllocation) -> tuple[Sums, Moments] | None:
        """What to send, and the moments that the CPU was given for it. Asking early saves time."""

    def after_answer(self, order: UplinkGrant, lock: Lock) -> None:
        """Do what else an order asks for, now that its burst is queued."""

    def report(self, next_sequence: int) -> tuple[Forecast | None, tuple[SlotReport, ...]]:
        """The power report: of blocks to come, or of access slots heard."""


class DerivedSource:
    """Blocks that follow from the config, and so are known ahead."""

    def __init__(self, testbed: Testbed, ap: int, layout: Layout) -> None:
        self._ap, self._source = ap, open_source(testbed, layout.blocks)
        self._foresight = 3 + 2 * layout.control_frames
        self._moments = lru_cache(4 * self._foresight)(partial(self._source.moments, ap))
        self._sums = lru_cache(2)(self._sums_of)
        self._sums(0)  # its kernels are then ready before the first frame

    def start_afresh(self) -> None:
        pass

    def statistics(self, share: PowerAllocation) -> tuple[Sums, Moments]:
        return self._sums(share.sequence), self._moments(share.sequence)

    def after_answer(self, order: UplinkGrant, lock: Lock) -> None:
        pass

    def report(self, next_sequence: int) -> tuple[Forecast, tuple[SlotReport, ...]]:
        ahead = stack_moments([self._moments(next_sequence + n) for n in range(self._foresight)])
        forecast = Forecast(
            next_sequence,
            ahead.gain,
            ahead.gramian_variance,
            ahead.matched_filter_power,
            ahead.coherent,
        )
        return forecast, ()

    def _sums_of(self, sequence: int) -> Sums:
        blocks = self._source.blocks(self._ap, sequence)
        return Sums(gramian(blocks.channels), matched_filter(blocks.channels, blocks.received))
