"""A node's computer: how long it works, and when it stalls. Times are air times, in samples."""

import bisect
import math

from sdr.config.sim import Hosts
from sim_backend.rf.hardware import Unit
from sim_backend.rf.randomness import generator


class Host:
    """Its stalls follow from the seed and the node alone, so a restart does not move them."""

    def __init__(self, config: Hosts, unit: Unit) -> None:
        rate_hz = unit.config.sample_rate_hz
        self.work = config.work_s * rate_hz
        """What its node spends on each window that it receives."""
        self._faults, self._rng = unit.faults, generator(unit.name, "stalls")
        self._stall = config.stall_s * rate_hz
        self._mean_calm = (config.stall_every_s - config.stall_s) * rate_hz
        self._ends = [0.0]  # of the random stalls drawn so far

    def done_at(self, start: float, work: float = 0.0) -> float:
        """When work that could begin at `start` is done. A stall holds it up."""
        while True:
            scripted = (span for span in self._faults.stalls() if span[1] > start)
            begins, ends = min([self._random_stall(start), *scripted])
            if start + work < begins:
                return start + work
            start, work = ends, work - max(begins - start, 0)

    def _random_stall(self, time: float) -> tuple[float, float]:
        """The first that ends after `time`."""
        if not self._stall:
            return math.inf, math.inf
        ends, time = self._ends, max(time, 0)
        while ends[-1] <= time:
            ends.append(ends[-1] + self._rng.exponential(self._mean_calm) + self._stall)
        end = ends[bisect.bisect_right(ends, time)]
        return end - self._stall, end
