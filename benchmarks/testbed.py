"""The whole simulated testbed by the wall clock, on every core, beside the released commit."""

import time
from collections.abc import Iterator

from benchmarks.common.measure import Row
from benchmarks.common.released import beside_released
from sdr.config import load_config
from sim_backend.simulation import simulate

_FRAMES = 100


def rows() -> Iterator[Row]:
    testbed, air_times_s = load_config("sim-b210"), []

    def wall_s() -> float:
        start = time.perf_counter()
        air_times_s.append(simulate(testbed, _FRAMES).air_time_s)
        return time.perf_counter() - start

    row, own_s = beside_released(f"{_FRAMES} frames of sim-b210", "simulation", wall_s, 2, turns=5)
    yield row
    yield Row("The same against the air time", f"{air_times_s[-1] / own_s:.2f} of real time")
