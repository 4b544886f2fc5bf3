"""Letting a thread use the time that more urgent threads leave.

Threads share the interpreter, and one that calls many short kernels gives it up at each. Beside a
thread that computes, it then waits every time to get it back. The system's priorities cannot mend
that, so lesser work waits until the more urgent threads are `resting`.
"""

import contextlib
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial


class NoSpareTime(Exception):
    """Optional work has waited for too long, and is given up."""


class _Role(threading.local):
    count: Callable[[int], None] | None = None
    pause: Callable[[], bool] | None = None


_role = _Role()


class SpareTime:
    """Threads have ranks, of which 0 is the most urgent."""

    def __init__(self) -> None:
        self._changed, self._busy = threading.Condition(), Counter[int]()

    @contextlib.contextmanager
    def working(self, rank: int) -> Iterator[None]:
        """The calling thread has the right of way over higher ranks, unless it is `resting`."""
        _role.count = count = partial(self._count, rank)
        count(1)
        try:
            yield
        finally:
            count(-1)
            _role.count = None

    def wait(self, rank: int, timeout_s: float) -> bool:
        """Wait until no thread of a lower rank is at work. False if the time ran out."""
        with self._changed:
            return self._changed.wait_for(
                lambda: not any(self._busy[urgent] for urgent in range(rank)), timeout_s
            )

    def _count(self, rank: int, change: int) -> None:
        with self._changed:
            self._busy[rank] += change
            if change < 0:
                self._changed.notify_all()


@contextlib.contextmanager
def resting() -> Iterator[None]:
    """For a call that mostly waits, as for a radio. It matters only to a `working` thread."""
    if count := _role.count:
        count(-1)
    try:
        yield
    finally:
        if count:
            count(1)


@contextlib.contextmanager
def optional(pause: Callable[[], bool]) -> Iterator[None]:
    """Each `give_way` in this block calls `pause`, and leaves the block if that returns False."""
    _role.pause = pause
    try:
        with contextlib.suppress(NoSpareTime):
            yield
    finally:
        _role.pause = None


def give_way() -> None:
    """For long work, between its steps. It matters only if that work is `optional`."""
    if _role.pause and not _role.pause():
        raise NoSpareTime
