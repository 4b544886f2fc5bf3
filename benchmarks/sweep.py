"""The sweep at the paper's size, beside the same model in plain batched NumPy.

Ours is timed from reading the config to the finished row, with its journal. The two take turns,
because a shared computer's speed changes from second to second, and the median ratio counts.
"""

import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from airsum.figures.make import make_figures
from airsum.sweep import make_grid, run_points
from benchmarks.common.measure import Row, best_time_s
from benchmarks.common.plain_model import PlainModel

_BLOCKS, _PLAIN_BLOCKS, _TURNS = 10_000, 2000, 9
_WITH_FEEDBACK = ("ota.scheme=robust", "receiver.fronthaul_noise=true")


def _in_turns(ours: Callable[[], object], model: PlainModel) -> tuple[float, float, float]:
    """Our blocks a second, those of `model` at its best batch size, and the ratio."""
    rng = np.random.default_rng(0)

    def plain_s(batch: int, repeats: int) -> float:
        calls = range(_PLAIN_BLOCKS // batch)
        return best_time_s(lambda: [model.run(rng, batch) for _ in calls], repeats)

    batch = min((20, 100, 1000), key=lambda batch: plain_s(batch, 3))
    rates = [
        (_BLOCKS / best_time_s(ours, 1), _PLAIN_BLOCKS / plain_s(batch, 1)) for _ in range(_TURNS)
    ]
    own_rate, plain_rate = map(statistics.median, zip(*rates, strict=True))
    return own_rate, plain_rate, statistics.median(own / plain for own, plain in rates)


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

        sweep()
        short_mb = _peak_mb()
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
        own_rate, plain_rate, ratio = _in_turns(sweep, PlainModel())
        yield Row(
            "Blocks a core-second: ours, then plain NumPy at its best batch size",
            f"{own_rate:,.0f}; {plain_rate:,.0f}: {ratio:.1f} times",
            "4 times",
            ratio >= 4,
        )
        own_rate, _, ratio = _in_turns(lambda: sweep(settings=_WITH_FEEDBACK), PlainModel())
        yield Row(
            "Ours with `robust` and decision feedback, which the NumPy version lacks",
            f"{own_rate:,.0f}: {ratio:.1f} times",
        )
        _, plain_rate, ratio = _in_turns(sweep, PlainModel(stacked=True))
        yield Row(
            "NumPy with all APs' antennas stacked into one matrix",
            f"{plain_rate:,.0f}: {ratio:.1f} times",
        )

        start_s = time.process_time()
        make_figures(folder / "figures", workers=1)
        taken_s = time.process_time() - start_s
        yield Row("Quick figures on one core", f"{taken_s:.0f} s", "under 60 s", taken_s < 60)
