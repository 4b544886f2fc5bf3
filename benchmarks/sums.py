"""Sums of plain arrays: their error by layers, APs and rooms, and their cost by length."""

import time
import tracemalloc
from collections.abc import Iterator

import numpy as np

import airsum
from benchmarks.common.measure import Row
from dsp.units import from_db, to_db
from sdr.results import Score
from tests.airsum.test_sums import LIMITS_DB, hard_arrays
from tests.sdr.sums.small import nmse_db

_SEEDS, _LENGTH = (1, 2, 3), 100_000
_ROOMS = ("sim-b210-free", "sim-b210-wireless", "sim-pluto", "sim-office")


def _normal(aps: int, length: int, seed: int = 1) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal((aps, length), np.float32)


def _kinds() -> Iterator[Row]:
    for layers, limit_db in LIMITS_DB.items():
        worst: dict[str, float] = {}
        off_db = 0.0
        for seed in _SEEDS:
            with airsum.open_simulation("sim-b210", {"ota.layers": layers}, seed) as air:
                for kind, given in hard_arrays(seed, (8, _LENGTH)):
                    result = air.sum(given)
                    worst[kind] = max(worst.get(kind, -np.inf), true_db := nmse_db(result, given))
                    off_db = max(off_db, abs(result.error_db - true_db))
        cells = "; ".join(f"{kind} {db:.1f}" for kind, db in worst.items())
        met = max(worst.values()) < limit_db
        yield Row(f"{layers} layers, worst NMSE of 3 seeds", cells, f"{limit_db} dB", met)
        yield Row("  error_db against it", f"within {off_db:.1f} dB", "3 dB", off_db < 3)


def _by_layers(config: str, aps: int, seeds: tuple[int, ...]) -> Row:
    means_db = []
    for layers in LIMITS_DB:
        errors = []
        for seed in seeds:
            given = _normal(aps, _LENGTH, seed)
            result = airsum.sum_over_air(given, config, {"ota.layers": layers}, seed)
            errors.append(from_db(nmse_db(result, given)))
        means_db.append(to_db(float(np.mean(errors))))
    cells = ", ".join(f"{db:.1f}" for db in means_db)
    falls = means_db == sorted(means_db, reverse=True)
    return Row(f"{config}, {aps} APs, 1 to 3 layers", f"{cells} dB", "falling", falls)


def _million(aps: int) -> Row:
    result = airsum.sum_over_air(_normal(aps, 10**6))
    measured = f"{result.air_time_s:.2f} s, with {len(result.contributors)} APs in the sum"
    return Row(f"a million values from {aps} APs", measured, "2 s", result.air_time_s < 2)


def _cost(length: int) -> tuple[float, float]:
    """Processor time, and the peak memory over the size of the APs' arrays."""
    given = _normal(8, length)
    with airsum.open_simulation() as air:
        air.sum(given[:, :10])
        began_s = time.process_time()
        air.sum(given)
        took_s = time.process_time() - began_s
        tracemalloc.start()  # It slows the work, so that is timed apart.
        air.sum(given)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return took_s, peak / given.nbytes


def _growth() -> Iterator[Row]:
    costs = []
    for length in (10**6, 10**7):
        costs.append(cost := _cost(length))
        yield Row(f"{length:,} values", f"{cost[0]:.1f} s; memory {cost[1]:.2f} x the arrays' own")
    ratio = costs[1][0] / costs[0][0]
    yield Row("time for ten times the length", f"{ratio:.1f} x", "12 x", ratio < 12)


def _qam() -> Iterator[Row]:
    for layers in LIMITS_DB:
        settings = {"ota.layers": layers, "access.modulation": "64qam", "access.snr_db": 20}
        scores = [
            airsum.run("sim-b210", 100 * layers, settings, seed).score for seed in range(1, 6)
        ]
        figures = sum(scores, Score()).figures()
        ratio = figures["ser"] / figures["ser_wired"]
        each = ", ".join(f"{s.symbol_errors / max(s.symbol_errors_wired, 1):.1f}" for s in scores)
        yield Row(
            f"64-QAM at 20 dB, {layers} layers",
            f"NMSE {figures['nmse_matched_filter_db']:.1f} dB; SER {figures['ser']:.1e}, wired "
            f"{figures['ser_wired']:.1e}; by seed {each} x wired",
            *(("2.5 x wired", ratio < 2.5) if layers == 3 else ()),
        )


def rows() -> Iterator[Row]:
    yield from _kinds()
    for aps in (2, 8, 32, 128):
        yield _by_layers("sim-b210", aps, _SEEDS[: 1 if aps > 8 else 3])
    for room in _ROOMS:
        yield _by_layers(room, 8, _SEEDS)
    for aps in (1, 8, 64, 256):
        yield _million(aps)
    yield from _growth()
    yield from _qam()
