"""The error rates on waveforms against the access SNR, with the linear detector on both sides."""

import itertools
import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common.measure import Row
from benchmarks.common.plots import saved
from sdr.config import load_config
from sdr.grid.plot import COLOURS
from sdr.results import Score
from sim_backend.simulation import simulate

# The testbed, the modulation, the SNRs in dB, and the most SER: a multiple of wired if above 1.
_AIMS = [
    ("sim-b210", "qpsk", (0,), 1.25),
    ("sim-b210", "qpsk", (5,), 2),
    ("sim-b210", "qpsk", (10, 30), 1e-4),
    ("sim-b210", "16qam", (20, 40), 4e-4),
    ("sim-b210", "64qam", (30,), 3e-3),
    ("sim-b210-free", "16qam", (20,), 1e-3),
    ("sim-pluto", "qpsk", (20,), 1e-2),
]
_MOST_BER = 1e-5
# APs, antennas at each, and users.
_SIZES = [(2, 2, 2), (4, 2, 4), (16, 2, 4), (8, 1, 4), (8, 4, 4), (8, 2, 1), (8, 2, 8), (16, 4, 8)]
_GRID_DB = (0, 7, 15, 30)
_CURVE_DB = (-5, 0, 5, 10, 15, 20, 30)
_SCHEMES = {"paper": "the paper's scheme", "robust": "robust", "capped": "capped"}


def _score(config: str, settings: Sequence[str], frames: int, seed: int) -> Score:
    return simulate(load_config(config, settings, seed), frames).score


def _pooled(
    pool: Executor, config: str, *settings: str, frames: int = 100, seeds: int = 5
) -> dict[str, float]:
    scores = pool.map(partial(_score, config, settings, frames), range(1, seeds + 1))
    return sum(scores, Score()).figures()


def _link(modulation: str, snr_db: float) -> tuple[str, str]:
    return f"access.modulation={modulation}", f"access.snr_db={snr_db}"


def _aims(pool: Executor) -> Iterator[Row]:
    for config, modulation, snrs_db, most in _AIMS:
        for snr_db in snrs_db:
            figures = _pooled(pool, config, *_link(modulation, snr_db))
            ser, wired = figures["ser"], figures["ser_wired"]
            yield Row(
                f"{config}, {modulation} at {snr_db} dB",
                f"SER {ser:.2e}, wired {wired:.2e}",
                f"{most} x wired" if most > 1 else f"{most:.0e}",
                ser <= (most * wired if most > 1 else most),
            )
    figures = _pooled(pool, "sim-b210", *_link("64qam", 20), "access.code_rate=3/4")
    measured = f"BER {figures['ber']:.1e}, wired {figures['ber_wired']:.1e}"
    work = "sim-b210, 64qam at rate 3/4 and 20 dB"
    yield Row(work, measured, f"{_MOST_BER:.0e}", figures["ber"] < _MOST_BER)


def _grid(pool: Executor) -> Iterator[Row]:
    for (aps, antennas, users), snr_db in itertools.product(_SIZES, _GRID_DB):
        size = f"aps.count={aps}", f"aps.antennas={antennas}", f"access.users={users}"
        run = partial(_pooled, pool, "sim-b210", *size, *_link("qpsk", snr_db), frames=40, seeds=2)
        capped, robust = run(), run("ota.scheme=robust")
        yield Row(
            f"L = {aps}, N = {antennas}, K = {users}, qpsk at {snr_db} dB",
            f"SER {capped['ser']:.1e}, wired {capped['ser_wired']:.1e}, robust {robust['ser']:.1e}",
            "robust's, or 1.25 x wired",
            capped["ser"] <= max(robust["ser"], 1.25 * capped["ser_wired"]),
        )


def _curves(pool: Executor) -> Iterator[Row]:
    figure = Figure((8, 3.9), layout="constrained")
    figure.suptitle("Eight simulated B210s and four users, with the linear detector throughout")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (modulation, title) in zip(
        panels, [("qpsk", "QPSK"), ("16qam", "16-QAM")], strict=True
    ):
        for (scheme, label), colour, marker in zip(
            _SCHEMES.items(), COLOURS[2::-1], "^so", strict=True
        ):
            run = partial(_pooled, pool, "sim-b210", f"ota.scheme={scheme}", seeds=2)
            points = [run(*_link(modulation, snr_db)) for snr_db in _CURVE_DB]
            axes.plot(_CURVE_DB, _seen(points, "ser"), marker=marker, color=colour, label=label)
            cells = (f"{x}: {point['ser']:.1e}" for x, point in zip(_CURVE_DB, points, strict=True))
            yield Row(f"{scheme}, {modulation} (dB: SER)", "; ".join(cells))
        axes.plot(_CURVE_DB, _seen(points, "ser_wired"), "k.--", label="wired")
        axes.set(title=title, xlabel="Access SNR (dB)", yscale="log", ylim=(3e-7, 1))
    panels[0].set_ylabel("Symbol error rate")
    figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=4, frameon=False)
    yield saved(figure, "error-floor")


def _seen(points: list[dict[str, float]], name: str) -> list[float]:
    """A point without errors has no place on a logarithmic axis."""
    return [point[name] or np.nan for point in points]


def rows() -> Iterator[Row]:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        yield from _aims(pool)
        yield from _grid(pool)
        yield from _curves(pool)
