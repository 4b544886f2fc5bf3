"""How well APs add up without a shared clock, against the gap and the oscillators' quality.

The predicted phase's error grows as the wander times the gap to the power 1.5. Halving the gap is
thus worth as much as an oscillator 2.8 times as good. Phase errors are read from the APs' probes,
which come last in a frame, where the prediction is at its worst.
"""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common.measure import Row
from benchmarks.common.plots import saved
from sdr.config import load_config
from sdr.payloads.cellfree.payload import CellFree
from sdr.payloads.cellfree.scoring import Score
from sdr.results import Observer, Result
from sim_backend.simulation import simulate

_FREE_PLUTOS = ("radio.clock=internal", "frame.data_symbols=20")
_CURVES = {
    "B210, capped": ("sim-b210-free",),
    "B210, robust": ("sim-b210-free", "ota.scheme=robust"),
    "B210, balanced": ("sim-b210-free", "ota.scheme=balanced"),
    "B210, paper": ("sim-b210-free", "ota.scheme=paper"),
    "Pluto, capped": ("sim-pluto", *_FREE_PLUTOS),
}
_GAPS_MS, _WANDERS_HZ = (5, 15, 25, 40, 53, 95, 195), (0.1, 0.3, 1, 3, 10, 30)
_PLUTO_LEAD_MS = 20


class _Run(Observer):
    def __init__(self, config: str, *settings: str, frames: int, seed: int = 1) -> None:
        self.scores: list[Score] = []
        self.phases_rad: list[float] = []
        self.summary = simulate(load_config(config, settings, seed), frames, [self])

    def on_result(self, result: Result) -> None:
        self.scores.append(result.score or Score())
        self.phases_rad += [abs(ap.phase_error_rad) for ap in result.frame.aps if ap.probed]


def _figures(scores: list[Score]) -> tuple[float, float, float]:
    total = sum(scores, Score())
    return total.nmse_matched_filter_db, total.figures()["ser"], total.figures()["ser_wired"]


def _said(scores: list[Score]) -> str:
    nmse_db, ser, wired = _figures(scores)
    return f"{nmse_db:.1f} dB, SER {ser / wired:.2f} x wired"


def _point(curve: str, gap_ms: float, wander_hz: float | None = None) -> list[float]:
    """The real gap, which is whole frames, the wander, the NMSE and the SER over wired."""
    config, *settings = _CURVES[curve]
    settings += [f"frame.turnaround_s={gap_ms / 1e3}"]
    settings += [f"sim.impairments.wander_hz={wander_hz}"] if wander_hz else []
    layout = CellFree(load_config(config, settings)).layout
    real_ms = 1e3 * (layout.uplink_start - layout.beacon.samples) / layout.sample_rate_hz
    nmse_db, ser, wired = _figures(_Run(config, *settings, frames=100).scores)
    return [real_ms, wander_hz or 0, nmse_db, ser / wired]


def _curves() -> Iterator[Row]:
    figure = Figure((9, 6.4), layout="constrained")
    figure.suptitle("Simulated radios on free-running clocks")
    grid = figure.subplots(2, 2, sharex="col", sharey="row")
    for curve, style in zip(_CURVES, ["o-", "v-", "s-", "^--", "D-"], strict=True):
        gaps_ms = [gap for gap in _GAPS_MS if "Pluto" not in curve or gap > _PLUTO_LEAD_MS]
        by_gap = [_point(curve, gap_ms) for gap_ms in gaps_ms]
        by_wander = [_point(curve, gaps_ms[0], wander_hz) for wander_hz in _WANDERS_HZ]
        for column, (unit, points) in enumerate([("ms", by_gap), ("Hz", by_wander)]):
            values, nmse_db, ratios = np.array(points).T[[column, 2, 3]]
            grid[0, column].semilogx(values, nmse_db, style, label=curve)
            grid[1, column].loglog(values, ratios, style)
            cells = map("{:.3g}: {:.0f}, {:.1f}".format, values, nmse_db, ratios)
            yield Row(f"{curve} ({unit}: dB, x wired)", "; ".join(cells))
    for axes, ticks in zip(grid[1], [(10, 20, 50, 100, 200), _WANDERS_HZ], strict=True):
        axes.set(xticks=ticks, xticklabels=ticks)
    grid[0, 0].set_ylabel("Matched-filter NMSE (dB)")
    figure.legend(handles=grid[0, 0].lines, loc="outside lower center", ncols=5, frameon=False)
    ticks = (1, 2, 5, 10, 20, 50)
    grid[1, 0].set(ylabel="SER over wired SER", yticks=ticks, yticklabels=ticks)
    grid[1, 0].set_xlabel("Turnaround gap (ms), with each profile's wander")
    grid[1, 1].set_xlabel("Wander (Hz per root second), at the shortest gap")
    for axes in grid.flat:
        axes.minorticks_off()
    yield saved(figure, "coherence")


def _seeds(work: str, config: str, *settings: str) -> Row:
    runs = [_Run(config, *settings, frames=100, seed=seed) for seed in range(1, 6)]
    nmse_db, ser, wired = np.array([_figures(run.scores) for run in runs]).T
    phase_rad = np.quantile([phase for run in runs for phase in run.phases_rad], 0.95)
    return Row(
        f"{work}, five seeds",
        f"median {np.median(nmse_db):.1f} dB, SER {min(ser / wired):.2f} to {max(ser / wired):.2f}"
        f" x wired, 95% of phases in {phase_rad:.3f} rad",
    )


def rows() -> Iterator[Row]:
    yield _seeds("sim-b210", "sim-b210")
    yield _seeds("sim-b210-free", "sim-b210-free")
    yield _seeds(
        "the same within 25 ppm", "sim-b210-free", "sim.impairments.clock_tolerance_ppm=25"
    )
    run = _Run("sim-b210-free", frames=7_000)
    dropped = f"{run.summary.frames_dropped} frames dropped in {run.summary.air_time_s:.0f} s"
    yield Row("sim-b210-free, the first 1,000 frames", _said(run.scores[:1000]))
    yield Row("the last 1,000 of 7,000", f"{_said(run.scores[-1000:])}, {dropped}")
    yield from _curves()
