"""What grows with the number of APs, and what does not."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common.measure import Row
from benchmarks.common.playback import Taped
from benchmarks.common.plots import saved
from benchmarks.nodes import detection_s, frame_s
from dsp.arrays import Real
from sdr.config import load_config
from sdr.results import Summary
from sim_backend.simulation import simulate

_COUNTS, _FRAMES = (4, 8, 16, 32, 64, 128, 256), 60


@dataclass(frozen=True)
class _Point:
    aps: int
    summed: int
    period_s: float
    start_up_s: float
    control_bytes: float
    simulation_ratio: float
    """Processor time over that of the fewest APs."""
    peak_bytes: int
    nmse_db: float


def _simulated(aps: int) -> tuple[float, Summary]:
    start = time.process_time()
    summary = simulate(load_config("sim-b210", [f"aps.count={aps}"]), _FRAMES)
    return time.process_time() - start, summary


def _measure(aps: int) -> tuple[_Point, Taped]:
    # A short run sees one mood of a shared machine, so several stand on each side of the long one.
    beside = [_COUNTS[0]] * max(1, aps // 32)
    runs = [_simulated(count) for count in (*beside, aps, *beside)]
    simulation_s, summary = runs.pop(len(beside))
    testbed = load_config("sim-b210", [f"aps.count={aps}"])
    tracemalloc.start()
    simulate(testbed, 4)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    taped = Taped(testbed, 16)
    point = _Point(
        aps,
        summary.fewest_aps,
        taped.layout.period_s,
        taped.frames[0].time_s,
        taped.control_bytes(),
        simulation_s / fmean(took_s for took_s, _ in runs),
        peak_bytes,
        summary.score.nmse_matched_filter_db,
    )
    return point, taped


def _in_turns(measure_s: Callable[[Taped], float], tapes: list[Taped], rounds: int) -> Real:
    """Each tape's time, taken close together so that the machine's moods reach all alike."""
    rounds_s = np.array([[measure_s(taped) for taped in tapes] for _ in range(rounds)])
    means_s = rounds_s.mean(axis=1, keepdims=True)
    return np.median(rounds_s / means_s, axis=0) * np.median(means_s)


def _plot(points: list[_Point], loops_s: Real, detections_s: Real) -> Figure:
    figure = Figure((9, 3.4), layout="constrained")
    figure.suptitle("Simulated B210s")
    quality, cost = figure.subplots(1, 2, sharex=True)
    quality.plot(_COUNTS, [point.nmse_db for point in points], "o-")
    quality.set(ylabel="Matched-filter NMSE (dB)")
    cost.plot(_COUNTS, [1e3 * point.period_s for point in points], "k--", label="air time")
    cost.plot(_COUNTS, 1e3 * loops_s, "s-", label="CPU: control")
    cost.plot(_COUNTS, 1e3 * detections_s, "o-", label="CPU: samples to decisions")
    cost.set(ylabel="Time a frame (ms)", yscale="log", ylim=(0.3, 200))
    cost.legend(frameon=False, loc="upper left")
    for axes in quality, cost:
        axes.set(xscale="log", xlabel="APs", xticks=_COUNTS, xticklabels=_COUNTS)
        axes.xaxis.minorticks_off()
    return figure


def rows() -> Iterator[Row]:
    simulate(load_config("sim-b210"), 2)
    points, tapes = map(list, zip(*map(_measure, _COUNTS), strict=True))
    detections_s = _in_turns(lambda taped: detection_s(taped, 1), tapes, 60)
    loops_s = _in_turns(lambda taped: frame_s(taped.play_cpu, 10, 1), tapes, 7)
    for point, loop_s in zip(points, loops_s, strict=True):
        yield Row(
            f"{point.aps} APs, {point.summed} or more in each sum",
            f"{point.nmse_db:.1f} dB; start-up {point.start_up_s:.2f} s; a frame's control "
            f"{point.control_bytes / 1e3:.0f} kB and {1e3 * loop_s:.1f} ms",
        )
    periods = {f"{1e3 * point.period_s:.1f} ms" for point in points}
    yield Row("a frame's air time", ", ".join(periods), "constant", len(periods) == 1)
    spread = float(detections_s.max() / detections_s.min())
    yield Row("samples to decisions, most over least", f"{spread:.2f} x", "1.2 x", spread <= 1.2)
    few, many = points[0], points[-1]
    limit = many.aps / few.aps
    for work, ratio in {
        "time": many.simulation_ratio,
        "memory": many.peak_bytes / few.peak_bytes,
    }.items():
        work = f"the simulation's {work}, {many.aps} APs over {few.aps}"
        yield Row(work, f"{ratio:.0f} x", f"{limit:g} x", ratio <= limit)
    yield saved(_plot(points, loops_s, detections_s), "scaling")
