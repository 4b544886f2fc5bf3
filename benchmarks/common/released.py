"""The released commit as a peer. Git exports it, and it works in a process of its own."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.common.measure import Row

COMMIT = "c8e5429"

_ROOT = Path(__file__).parents[2]
_TREE = _ROOT / "build" / COMMIT  # It is kept, and with it the kernels that it has compiled.
_WORK = Path(__file__).with_name("released_work.py")
_PYTHON = (sys.executable, "-P")


def beside_released(
    work: str, name: str, ours_s: Callable[[], float], target: float, turns: int = 11
) -> tuple[Row, float]:
    """A row of our speed over the released commit's at the work `name`, and our median time.

    The two take turns, because a shared computer's speed changes from second to second.
    """
    wanted = f"{target:g} times {COMMIT}"
    ours_s()  # compiles, and warms the caches
    if not _export():
        own_s = statistics.median(ours_s() for _ in range(turns))
        return Row(work, f"{_ms(own_s)}; this clone lacks commit {COMMIT}", wanted), own_s
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*_PYTHON, _WORK, name], env=_environment(), **pipes) as peer:

        def theirs_s() -> float:
            print(file=peer.stdin, flush=True)
            return float(peer.stdout.readline())

        theirs_s()
        pairs_s = [(ours_s(), theirs_s()) for _ in range(turns)]
    ratio = statistics.median(theirs / ours for ours, theirs in pairs_s)
    own_s, peer_s = map(statistics.median, zip(*pairs_s, strict=True))
    measured = f"{_ms(own_s)}; {COMMIT} {_ms(peer_s)}: {ratio:.2f} times"
    return Row(work, measured, wanted, ratio >= target), own_s


def released_output(script: str) -> str | None:
    """What `script` prints with the released commit's packages, or `None` without that commit."""
    if not _export():
        return None
    return subprocess.check_output([*_PYTHON, script], env=_environment(), text=True)


def _environment() -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(_TREE)}


def _ms(time_s: float) -> str:
    return f"{1e3 * time_s:,.{2 if time_s < 0.1 else 0}f} ms"


def _export() -> bool:
    if not _TREE.exists():
        try:
            command = ["git", "-C", _ROOT, "archive", COMMIT]
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            return False
        partial = _TREE.with_suffix(".partial")
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(partial)
        partial.rename(_TREE)
    return True
