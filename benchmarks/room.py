"""The sum in a room where people move, with the channel held and predicted, and in an office."""

import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common.measure import Row
from benchmarks.common.plots import saved
from sdr.config import load_config
from sdr.grid.plot import COLOURS
from sdr.results import Score
from sim_backend.simulation import simulate

_TENTH = "sim.moving_db=-10"
# The testbed, the Doppler shift in Hz, other settings, and the most NMSE in dB.
_AIMS = [
    ("sim-b210", 0, (), -28),
    ("sim-b210", 0.5, (), -26),
    ("sim-b210", 2, (), -21),
    ("sim-b210", 8, (_TENTH,), -16),
    ("sim-b210-free", 2, (), -18),
]
_CURVES = {
    "Shared clock, all power moves": ("sim-b210",),
    "Shared clock, a tenth moves": ("sim-b210", _TENTH),
    "Free clocks, all power moves": ("sim-b210-free",),
}
_DOPPLERS_HZ = (0.25, 0.5, 1, 2, 4, 8, 16, 32)
_HZ_AT_1_M_PER_S = 2.45e9 / 299_792_458
_MOST_BER, _MOST_DROPPED = 1e-4, 0.05


class _Outcome(NamedTuple):
    score: Score
    fewest_aps: int
    dropped: float


def _run(config: str, settings: Sequence[str], frames: int, seed: int) -> _Outcome:
    summary = simulate(load_config(config, settings, seed), frames)
    return _Outcome(summary.score, summary.fewest_aps, summary.frames_dropped / frames)


def _runs(pool: Executor, config: str, *settings: str, frames: int, seeds: int) -> list[_Outcome]:
    return list(pool.map(partial(_run, config, settings, frames), range(1, seeds + 1)))


def _median_db(runs: list[_Outcome]) -> float:
    return float(np.median([run.score.nmse_matched_filter_db for run in runs]))


def _aims(pool: Executor) -> Iterator[Row]:
    for config, doppler_hz, settings, most_db in _AIMS:
        runs = _runs(pool, config, f"sim.doppler_hz={doppler_hz}", *settings, frames=200, seeds=5)
        fewest = min(run.fewest_aps for run in runs)
        worst_db = max(run.score.nmse_matched_filter_db for run in runs)
        figures = sum((run.score for run in runs), Score()).figures()
        yield Row(
            " ".join([f"{config} at {doppler_hz} Hz", *settings]),
            f"median {_median_db(runs):.1f} dB, worst {worst_db:.1f} dB, at least {fewest} APs, "
            f"SER {figures['ser'] / figures['ser_wired']:.2f} x wired",
            f"{most_db} dB with 8 APs",
            _median_db(runs) <= most_db and fewest == 8,
        )


def _office(pool: Executor) -> Row:
    link = "access.snr_db=10", "access.code_rate=1/2"
    runs = _runs(pool, "sim-office", *link, frames=200, seeds=10)
    ber = sum((run.score for run in runs), Score()).figures()["ber"]
    dropped = float(np.mean([run.dropped for run in runs]))
    return Row(
        "sim-office, QPSK at 10 dB and rate 1/2",
        f"median {_median_db(runs):.1f} dB, BER {ber:.1e}, {dropped:.2%} of frames dropped",
        f"{_MOST_BER:.0e}, {_MOST_DROPPED:.0%}",
        ber < _MOST_BER and dropped < _MOST_DROPPED,
    )


def _curves(pool: Executor) -> Iterator[Row]:
    figure = Figure((8, 4.8), layout="constrained")
    axes = figure.subplots()
    for (name, curve), colour, marker in zip(_CURVES.items(), COLOURS, "os^", strict=False):
        for label, predicts, style in (("predicted", True, "-"), ("held", False, "--")):
            run = partial(_runs, pool, *curve, f"ota.prediction={predicts}", frames=80, seeds=3)
            nmses_db = [_median_db(run(f"sim.doppler_hz={hz}")) for hz in _DOPPLERS_HZ]
            face = colour if predicts else "white"
            line = {"color": colour, "marker": marker, "markerfacecolor": face, "linestyle": style}
            axes.semilogx(_DOPPLERS_HZ, nmses_db, label=f"{name}: {label}", **line)  # type: ignore[arg-type]
            cells = "; ".join(map("{}: {:.1f}".format, _DOPPLERS_HZ, nmses_db))
            yield Row(f"{name}, {label} (Hz: dB)", cells)
    axes.set(xticks=_DOPPLERS_HZ, xticklabels=_DOPPLERS_HZ, xlabel="Highest Doppler shift (Hz)")
    axes.set_ylabel("Matched-filter NMSE (dB)")
    speeds = axes.secondary_xaxis(
        "top",
        (lambda hz: np.divide(hz, _HZ_AT_1_M_PER_S), lambda v: np.multiply(v, _HZ_AT_1_M_PER_S)),
    )
    speeds.set_xticks((0.03, 0.1, 0.3, 1, 3), ("0.03", "0.1", "0.3", "1", "3"))
    speeds.set_xlabel("Speed at 2.45 GHz (m/s), on eight simulated B210s")
    for each in (axes, speeds):
        each.minorticks_off()
    figure.legend(
        loc="outside lower center",
        ncols=2,
        frameon=False,
        handles=[*axes.lines[::2], *axes.lines[1::2]],
    )
    yield saved(figure, "doppler")


def rows() -> Iterator[Row]:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        yield from _aims(pool)
        yield _office(pool)
        yield from _curves(pool)
