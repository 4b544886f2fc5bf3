"""Keeping captured frames for an AP whose host has stalled, until it says what it sent.

Its queued bursts went out and its later grants did not, and only the AP knows which are which.
"""

from collections.abc import Iterable

from sdr.nodes.cpu.ap_registry import ApRegistry
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.registry import WAKING_FRAMES
from sdr.nodes.cpu.scheduler import Schedule
from sdr.radio import Capture

_MOST_FRAMES = 128  # which bounds the captures' memory, and keeps the other APs' TX reports at hand


class StallWatch:
    def __init__(self, cpu: CpuContext, aps: ApRegistry) -> None:
        self._aps, self._events, self._layout = aps, cpu.events, cpu.layout

    def review_ticks(self, captured: Iterable[tuple[Schedule, Capture]], now_ticks: int) -> int:
        """The time by which to judge whether reports are overdue. It stops for a stalled AP."""
        aps, events, layout = self._aps, self._events, self._layout
        since_s = events.time_s - WAKING_FRAMES * layout.period_s
        stalled = [member for member in aps.members.values() if member.missed_s > since_s]
        for schedule, capture in captured if stalled else ():
            end_ticks = capture.start_ticks + capture.samples.shape[1]
            granted = (member for member in stalled if member in schedule.grants)
            awaited = [member for member in granted if schedule.frame not in member.tx_reports]
            if awaited and now_ticks - end_ticks < _MOST_FRAMES * layout.period:
                for member in awaited:
                    aps.name_if_stalled(member)
                return end_ticks
        return now_ticks
