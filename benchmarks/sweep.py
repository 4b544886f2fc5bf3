"""The sweep at the paper's size, beside the same model in plain batched NumPy."""

import resource
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from airsum.figures.make import make_figures
from airsum.sweep import make_grid, run_points
from benchmarks.common.measure import Row, best_time_s
from benchmarks.common.plain_model import PlainModel

_BLOCKS = 10_000
_WITH_FEEDBACK = ("ota.scheme=robust", "receiver.fronthaul_noise=true")


def _plain_s(model: PlainModel) -> float:
    """The time that `_BLOCKS` take at the model's best batch size."""
    rng = np.random.default_rng(0)
    return min(
        _BLOCKS / 2000 * best_time_s(lambda n=n: [model.run(rng, n) for _ in range(2000 // n)], 3)
        for n in (20, 100, 1000)
    )


def _peak_mb() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def sweep(blocks: int = _BLOCKS, settings: Sequence[str] = ()) -> dict:
            points = make_grid("paper", [], settings)
            (folder / "journal").unlink(missing_ok=True)
            return run_points(points, blocks, workers=1, journal=folder / "journal")[0]

        ours_s, short_mb = best_time_s(sweep), _peak_mb()
        result, long_mb = sweep(30 * _BLOCKS), _peak_mb()
        yield Row(
            f"Peak memory after {_BLOCKS:,} and {30 * _BLOCKS:,} blocks",
            f"{short_mb:.0f} and {long_mb:.0f} MB",
            "under 1,000 MB",
            long_mb < 1000,
        )

        plain = PlainModel().run(np.random.default_rng(0), 3000)
        yield Row(
            "SER over the air and wired: ours, then plain NumPy",
            f"{result['ser']:.3f}, {result['ser_wired']:.4f}; "
            f"{plain['ser'].mean():.3f}, {plain['ser_wired'].mean():.4f}",
        )
        plain_s, stacked_s = (_plain_s(PlainModel(stacked=stacked)) for stacked in (False, True))
        yield Row(
            "Blocks a core-second: ours, then plain NumPy at its best batch size",
            f"{_BLOCKS / ours_s:,.0f}; {_BLOCKS / plain_s:,.0f}: {plain_s / ours_s:.1f} times",
            "4 times",
            plain_s / ours_s >= 4,
        )
        feedback_s = best_time_s(lambda: sweep(settings=_WITH_FEEDBACK))
        yield Row(
            "Ours with `robust` and decision feedback, which the NumPy version lacks",
            f"{_BLOCKS / feedback_s:,.0f}: {plain_s / feedback_s:.1f} times",
        )
        yield Row(
            "NumPy with all APs' antennas stacked into one matrix",
            f"{_BLOCKS / stacked_s:,.0f}: {stacked_s / ours_s:.1f} times",
        )

        start_s = time.process_time()
        make_figures(folder / "figures", workers=1)
        taken_s = time.process_time() - start_s
        yield Row("Quick figures on one core", f"{taken_s:.0f} s", "under 60 s", taken_s < 60)
