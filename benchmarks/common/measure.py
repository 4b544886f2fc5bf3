"""What every benchmark shares. A benchmark is a module here with `rows() -> Iterable[Row]`."""

import importlib
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def rows_of(name: str) -> list[Row]:
    return list(importlib.import_module(f"benchmarks.{name}").rows())


def best_time_s(work: Callable[[], object], repeats: int = 5) -> float:
    """The least processor time of several calls, after one that warms caches and compiles."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)
