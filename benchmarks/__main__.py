"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all, and prints one table."""

import multiprocessing
import os
import pkgutil
import sys
from concurrent.futures import ProcessPoolExecutor

from rich.console import Console
from rich.markup import escape
from rich.table import Table

import benchmarks
from benchmarks.common.measure import rows_of

_VERDICTS = {True: "yes", False: "NO", None: ""}

_HELPERS = ("__main__", "common")


def main(asked: list[str]) -> int:
    known = [m.name for m in pkgutil.iter_modules(benchmarks.__path__) if m.name not in _HELPERS]
    if unknown := sorted(set(asked) - set(known)):
        print(f"no benchmark {unknown[0]!r}; choose from {', '.join(known)}", file=sys.stderr)
        return 2
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    table = Table("Benchmark", "Work", "Measured", "Target", "Met")
    for name in asked or known:
        print(f"measuring {name}", file=sys.stderr)
        # A process each, so that one benchmark's memory and threads do not reach the next.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            for row in pool.submit(rows_of, name).result():
                texts = (name, row.work, row.measured, row.target)
                table.add_row(*map(escape, texts), _VERDICTS[row.met])
    Console(width=None if sys.stdout.isatty() else 170).print(table)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
