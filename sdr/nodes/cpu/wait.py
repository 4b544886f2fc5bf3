"""The CPU's wait for APs and live users that have not joined."""

import math
import time

from sdr.identity import CPU
from sdr.nodes.cpu.event_log import EventLog, listed

_FIRST_NOTICE_S, _NOTICE_EVERY_S = 0.1, 1.0


class Wait:
    """It ends when `limit_s` has passed in wall time or in air time, whichever is first.

    Programs start in wall time, but radios lock in air time, which a simulation stretches. Air time
    is counted in beacons sent, so that the CPU's own pauses are not held against other nodes.
    """

    def __init__(self, limit_s: float, events: EventLog) -> None:
        self._limit_s, self._events = limit_s, events
        self.restart()

    def restart(self) -> None:
        self._began_wall_s, self.began_s = time.monotonic(), self._events.time_s
        self.air_time_s = 0.0
        self._announced: dict[str, tuple[list[int], float]] = {}

    def is_over(self) -> bool:
        return max(time.monotonic() - self._began_wall_s, self.air_time_s) >= self._limit_s

    def announce(self, noun: str, absent: list[int]) -> None:
        """Say who is missing whenever that changes, but at most once a second."""
        told, told_s = self._announced.get(noun, ([], -math.inf))
        if absent != told and self.air_time_s > max(_FIRST_NOTICE_S, told_s + _NOTICE_EVERY_S):
            self._announced[noun] = absent, self.air_time_s
            text = f"waiting up to {self._limit_s:g} s for {listed(noun, absent)}"
            self._events.note("waiting", CPU, text)
