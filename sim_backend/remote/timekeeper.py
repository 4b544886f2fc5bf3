"""Conservative virtual time for radios in separate processes.

Each radio has its own time, and cannot start a burst earlier than that time plus its lead time. The
air is therefore settled (it can no longer change) up to the smallest of those sums, and any radio
that waits for an earlier time may continue. Wall times are passed in, in seconds.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

_CREDIT_S = 0.05  # the most wall time that the air may catch up on after a slow stretch
_LONGEST_HOLD_STALLS = 60


@dataclass(eq=False)
class Seat:
    """One radio's virtual time, which serves as that radio's `Timeline`."""

    now: float
    woken_at: float
    worked_at: float
    lookahead: float = 0.0
    wake: float | None = None
    """The time that it waits for; None while its node computes."""
    passed_over: bool = False

    def wait_until(self, wake: float) -> None:
        self.wake, self.passed_over = wake, False


class Timekeeper:
    def __init__(self, sample_rate_hz: float, stall_s: float, wall_s: float) -> None:
        self.settled = 0.0
        """No burst can still be added before this air time."""
        self._rate_hz, self._stall_s = sample_rate_hz, stall_s
        self._allowed, self._wall_s = 0.0, wall_s

    def next_due(self, seats: Iterable[Seat], wall_s: float) -> tuple[Seat | None, float]:
        """Advance time. Return a radio's clock if it wakes, or else the wall time to sleep for."""
        # Like a real one, this air never runs faster than the wall clock.
        self._allowed = min(self._allowed, self.settled + _CREDIT_S * self._rate_hz)
        self._allowed += (wall_s - self._wall_s) * self._rate_hz
        self._wall_s = wall_s
        first, wake, working = None, math.inf, []
        for seat in seats:
            if seat.passed_over:
                seat.now = self.settled
            elif seat.wake is None:
                working.append(seat)
            elif seat.wake < wake:
                first, wake = seat, seat.wake
        if first is None:
            return None, math.inf
        reach = min(wake, self._allowed)
        for seat in working:
            if seat.now + seat.lookahead < reach and self._stalled(seat, wall_s):
                seat.passed_over = True
        bounds = [seat.now + seat.lookahead for seat in working if not seat.passed_over]
        bound = min(bounds, default=math.inf)
        self.settled = max(self.settled, min(reach, bound))
        if wake > self.settled:
            return None, (wake - self._allowed) / self._rate_hz if bound >= wake else math.inf
        first.now, first.wake = max(first.now, wake), None
        first.woken_at = first.worked_at = wall_s
        return first, 0

    def _stalled(self, seat: Seat, wall_s: float) -> bool:
        held_s = (wall_s - seat.woken_at) / _LONGEST_HOLD_STALLS
        return max(wall_s - seat.worked_at, held_s) > self._stall_s
