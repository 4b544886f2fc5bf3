"""An estimate of the radio's tick count, extrapolated with the host's clock.

Asking the radio takes a round trip, which on an N3xx or X4xx is a call to a Python server. Waiting
for its next packet is no quicker. With this estimate, a frame's processing waits for neither.
"""

import math
from typing import Any

from sdr.drivers.usrp.library import Uhd


class TickCounter:
    def __init__(self, uhd: Uhd, usrp: Any, rate_hz: float) -> None:
        self._host_s, self._usrp, self._rate_hz = uhd.host_clock_s, usrp, rate_hz
        self._anchor_ticks = self._latest_ticks = 0
        self._anchor_s = self._asked_s = -math.inf

    @property
    def age_s(self) -> float:
        """Time since the last synchronisation, during which the two clocks drift apart."""
        return self._host_s() - self._asked_s

    def now(self) -> int:
        """The estimated count. It never decreases, even after a backward correction."""
        self._latest_ticks = max(self._latest_ticks, self._ticks_at(self._host_s()))
        return self._latest_ticks

    def synchronise(self) -> None:
        """Ask the radio. It reads its count during the call, which gives two bounds on it."""
        before_s = self._host_s()
        least = self._usrp.get_time_now().to_ticks(self._rate_hz)
        after_s = self._host_s()
        most = least + round((after_s - before_s) * self._rate_hz)
        expected = self._ticks_at(after_s) if math.isfinite(self._asked_s) else least
        self._anchor_ticks = min(max(expected, least), most)
        self._anchor_s = self._asked_s = after_s

    def has_reached(self, ticks: int) -> None:
        """Raise the estimate to `ticks`, given that the samples up to it have arrived."""
        host_s = self._host_s()
        if ticks > self._ticks_at(host_s):
            self._anchor_ticks, self._anchor_s = ticks, host_s

    def _ticks_at(self, host_s: float) -> int:
        return self._anchor_ticks + round((host_s - self._anchor_s) * self._rate_hz)
