"""What grows with the number of APs, and what does not."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common.measure import Row
from benchmarks.common.playback import Taped
from benchmarks.common.plots import saved
from benchmarks.nodes import detection_s, frame_s
from dsp.arrays import Real
from sdr.config import load_config
from sdr.nodes.cpu.processor import Processor
from sdr.results import Summary
from sim_backend.simulation import simulate

_COUNTS, _FRAMES = (4, 8, 16, 32, 64, 128, 256), 80
_STEADY = 64  # frames, in which every one of 256 APs has had two turns
_STILL = "access.frames_per_drop=25"


@dataclass(frozen=True)
class _Point:
    aps: int
    taped: Taped
    summary: Summary
    simulation_s: float
    """Processor time for each second of air time."""


def _measure(aps: int, *settings: str) -> _Point:
    start = time.process_time()
    taped = Taped(load_config("sim-b210", [f"aps.count={aps}", *settings]), _FRAMES)
    took_s, processor, summary = (
        time.process_time() - start,
        Processor(taped.payload),
        Summary(True),
    )
    for frame in taped.frames:
        summary.add(processor.process(frame))
    return _Point(aps, taped, summary, took_s / summary.air_time_s)


def _peak_bytes(aps: int) -> int:
    tracemalloc.start()
    simulate(load_config("sim-b210", [f"aps.count={aps}"]), 4)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes


def _in_turns(measure_s: Callable[[Taped], float], tapes: list[Taped], rounds: int) -> Real:
    """Each tape's time, taken close together so that the machine's moods reach all alike."""
    rounds_s = np.array([[measure_s(taped) for taped in tapes] for _ in range(rounds)])
    means_s = rounds_s.mean(axis=1, keepdims=True)
    return np.median(rounds_s / means_s, axis=0) * np.median(means_s)


def _plot(points: list[_Point], loops_s: Real, detections_s: Real) -> Figure:
    figure = Figure((9, 3.4), layout="constrained")
    figure.suptitle("Simulated B210s")
    quality, cost = figure.subplots(1, 2, sharex=True)
    quality.plot(_COUNTS, [point.summary.score.nmse_matched_filter_db for point in points], "o-")
    quality.set(ylabel="Matched-filter NMSE (dB)")
    cost.plot(
        _COUNTS, [1e3 * point.taped.layout.period_s for point in points], "k--", label="air time"
    )
    cost.plot(_COUNTS, 1e3 * loops_s, "s-", label="CPU: control")
    cost.plot(_COUNTS, 1e3 * detections_s, "o-", label="CPU: samples to decisions")
    cost.set(ylabel="Time a frame (ms)", yscale="log", ylim=(0.1, 200))
    cost.legend(frameon=False, loc="upper left")
    for axes in quality, cost:
        axes.set(xscale="log", xlabel="APs", xticks=_COUNTS, xticklabels=_COUNTS)
        axes.xaxis.minorticks_off()
    return figure


def _times_s(points: list[_Point]) -> tuple[Real, Real]:
    """A frame's control, with the coding of its messages, and its way from samples to decisions."""
    tapes = [point.taped for point in points]
    loops_s = _in_turns(lambda taped: frame_s(taped.play_cpu, _STEADY, 1), tapes, 7)
    return loops_s, _in_turns(lambda taped: detection_s(taped, 1), tapes, 15)


def _whole_time(work: str, times_s: Real) -> Row:
    few, many = 1e3 * times_s
    measured = f"{many / few:.2f} x ({many:.1f} ms over {few:.1f} ms)"
    return Row(
        f"the CPU's whole time, 256 APs over 8, {work}", measured, "2 x", bool(many <= 2 * few)
    )


def rows() -> Iterator[Row]:
    simulate(load_config("sim-b210"), 2)
    points = [_measure(aps, _STILL) for aps in _COUNTS]
    loops_s, detections_s = _times_s(points)
    for point, loop_s in zip(points, loops_s, strict=True):
        summary, rate_kbps = point.summary, point.summary.control_bps / point.aps / 1e3
        yield Row(
            f"{point.aps} APs, {summary.fewest_aps} or more in each sum",
            f"{summary.score.nmse_matched_filter_db:.1f} dB; first sum at "
            f"{point.taped.frames[0].time_s:.2f} s; latency {1e3 * summary.latency_s:.0f} ms; "
            f"control {rate_kbps:.0f} kbit/s an AP and {1e3 * loop_s:.1f} ms a frame",
            "40 kbit/s",
            rate_kbps <= 40,
        )
    periods = {f"{1e3 * point.taped.layout.period_s:.1f} ms" for point in points}
    yield Row("a frame's air time", ", ".join(periods), "constant", len(periods) == 1)
    spread = float(detections_s.max() / detections_s.min())
    yield Row("samples to decisions, most over least", f"{spread:.2f} x", "1.2 x", spread <= 1.2)
    yield _whole_time("users moving every 25 frames", (loops_s + detections_s)[[1, -1]])
    yield saved(_plot(points, loops_s, detections_s), "scaling")
    ratios = {
        "time, 256 APs over 4": (points[-1].simulation_s / points[0].simulation_s, 64),
        "memory, 64 APs over 4": (_peak_bytes(64) / _peak_bytes(4), 16),
    }
    for work, (ratio, limit) in ratios.items():
        yield Row(f"the simulation's {work}", f"{ratio:.0f} x", f"{limit} x", ratio <= limit)
    del points
    yield _whole_time("users moving in every frame", sum(_times_s([_measure(8), _measure(256)])))
