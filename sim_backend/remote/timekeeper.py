"""Conservative virtual time for radios in separate processes.

Each radio has its own time, and cannot start a burst earlier than that time plus its lead time. The
air is therefore settled (it can no longer change) up to the smallest of those sums, and any radio
that waits for an earlier time may continue. Wall times are passed in, in seconds.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

# Control messages travel in wall time, so an air that leapt ahead after a slow stretch would make
# punctual ones late. It catches up by less than they are allowed to take.
_CATCH_UP_S = 0.005
_LONGEST_HOLD_STALLS = 60


@dataclass(eq=False)
class RadioClock:
    """One radio's virtual time, which serves as that radio's `Timeline`."""

    now: float
    woken_at: float
    worked_at: float
    lookahead: float = 0.0
    wake: float | None = None
    """The time that it waits for; None while its node computes."""
    stalled: bool = False

    def wait_until(self, wake: float) -> None:
        self.wake, self.stalled = wake, False


class Timekeeper:
    def __init__(self, sample_rate_hz: float, stall_s: float, wall_s: float) -> None:
        self.settled = 0.0
        """No burst can still be added before this air time."""
        self._rate_hz, self._stall_s = sample_rate_hz, stall_s
        self._allowed, self._wall_s = 0.0, wall_s

    def next_due(
        self, clocks: Iterable[RadioClock], wall_s: float
    ) -> tuple[RadioClock | None, float]:
        """Advance time. Return a radio's clock if it wakes, or else the wall time to sleep for."""
        # Like a real one, this air never runs faster than the wall clock.
        self._allowed = min(self._allowed, self.settled + _CATCH_UP_S * self._rate_hz)
        self._allowed += (wall_s - self._wall_s) * self._rate_hz
        self._wall_s = wall_s
        first, wake, working = None, math.inf, []
        for clock in clocks:
            if clock.stalled:
                clock.now = self.settled
            elif clock.wake is None:
                working.append(clock)
            elif clock.wake < wake:
                first, wake = clock, clock.wake
        if first is None:
            return None, math.inf
        reach = min(wake, self._allowed)
        for clock in working:
            if clock.now + clock.lookahead < reach and self._has_stalled(clock, wall_s):
                clock.stalled = True
        bounds = [clock.now + clock.lookahead for clock in working if not clock.stalled]
        bound = min(bounds, default=math.inf)
        self.settled = max(self.settled, min(reach, bound))
        if wake > self.settled:
            return None, (wake - self._allowed) / self._rate_hz if bound >= wake else math.inf
        first.now, first.wake = max(first.now, wake), None
        first.woken_at = first.worked_at = wall_s
        return first, 0

    def _has_stalled(self, clock: RadioClock, wall_s: float) -> bool:
        held_s = (wall_s - clock.woken_at) / _LONGEST_HOLD_STALLS
        return max(wall_s - clock.worked_at, held_s) > self._stall_s
