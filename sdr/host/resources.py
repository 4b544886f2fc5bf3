"""Reporting a shortage of memory, threads or file descriptors as one clear error.

Native libraries do not raise when they run short: ZeroMQ and LLVM abort, and OpenBLAS and a
half-started Python thread hang. So resources are checked first, while a clean exit is possible.
"""

import contextlib
import ctypes
import errno
import mmap
import os
import sys
import threading
from abc import ABC, abstractmethod
from typing import Self

from sdr.errors import RunError
from sdr.host.stopping import uninterrupted

if sys.platform != "win32":
    import resource

_MIB = 1 << 20
# NumPy, SciPy and Numba with their first buffers, as measured on Linux x86-64, and some to spare.
_LIBRARY_ADDRESSES, _LIBRARY_DATA = 600 * _MIB, 300 * _MIB
_THREAD_DATA = 96 * _MIB  # what a new thread first loads and allocates, besides its stack
_SPARE_FILES = 16
_M_ARENA_MAX = -8  # of glibc's mallopt
_NO_THREADS = (
    "out of threads or processes; run fewer on this computer, or raise `ulimit -u` or the "
    "container's limit"
)


class Closing(ABC):
    """A base for whatever holds a resource, so that a `with` statement closes it."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    @uninterrupted
    def __exit__(self, *_: object) -> None:
        self.close()


def limit_malloc_arenas() -> None:
    """Under `ulimit -v`, let threads share a heap. glibc would reserve 64 MiB for each."""
    if _limit("RLIMIT_AS"):
        with contextlib.suppress(AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def require_room_for_libraries() -> None:
    """Call before the numerical libraries are imported."""
    if not (_can_map(_LIBRARY_ADDRESSES, writable=False) and _can_map(_LIBRARY_DATA)):
        remedy = ", or ".join(_limits_to_raise()) or "stop other programs"
        raise RunError(f"airsum cannot load its libraries: out of memory; {remedy}")
    require_files(0, "airsum")


def require_files(count: int, what: str) -> None:
    """Raise unless `what` could open this many file descriptors, and leave some for the run."""
    with contextlib.ExitStack() as opened:
        try:
            for _ in range(count + _SPARE_FILES):
                opened.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        except OSError as error:
            raise cannot_start(what, error) from None


def require_threads(count: int, what: str) -> None:
    """Raise unless a library could start this many threads for `what`."""
    tried = threading.Event()
    with contextlib.ExitStack() as started:
        try:
            for _ in range(count):
                start_thread(thread := threading.Thread(target=tried.wait, daemon=True), what)
                started.callback(thread.join)
        finally:
            tried.set()


def start_thread(thread: threading.Thread, what: str) -> None:
    """Start the thread that `what` needs, or raise `RunError`."""
    if not _can_map(_limit("RLIMIT_STACK") + _THREAD_DATA):
        raise cannot_start(what, MemoryError())
    try:
        thread.start()
    except (RuntimeError, MemoryError) as error:
        raise cannot_start(what, error) from None


def cannot_start(what: str, error: BaseException) -> RunError:
    """The error for a thread or process that did not start. EAGAIN means there are too many."""
    cause = _NO_THREADS if isinstance(error, BlockingIOError) else shortage(error)
    return RunError(f"{what} cannot start: {cause or error}")


def shortage(error: BaseException | None) -> str:
    """If a shortage caused this error, say what ran out and what to do; otherwise return ""."""
    while error is not None:
        number, text = getattr(error, "errno", None), str(error)
        if isinstance(error, MemoryError) or number == errno.ENOMEM or "map segment" in text:
            remedies = ["use fewer APs, users or frame.data_symbols", *_limits_to_raise()]
            return f"out of memory; {', or '.join(remedies)}"
        if number == errno.EMFILE:
            limit = _limit("RLIMIT_NOFILE")
            return "out of file descriptors" + f"; raise `ulimit -n` from {limit}" * bool(limit)
        if number == errno.ENFILE:
            return "this computer is out of file descriptors; stop other programs"
        if isinstance(error, RuntimeError) and text == "can't start new thread":
            return _NO_THREADS
        error = error.__context__
    return ""


def _limits_to_raise() -> list[str]:
    limits = {"-v": _limit("RLIMIT_AS"), "-d": _limit("RLIMIT_DATA")}
    return [f"raise `ulimit {flag}` from {size >> 10}" for flag, size in limits.items() if size]


def _limit(name: str) -> int:
    """The soft resource limit of this name, or 0 if there is none."""
    if sys.platform == "win32":
        return 0
    soft, _ = resource.getrlimit(getattr(resource, name))
    return 0 if soft == resource.RLIM_INFINITY else soft


def _can_map(size: int, *, writable: bool = True) -> bool:
    """Whether this much memory can be mapped. No page is touched, so the test uses no RAM."""
    if sys.platform == "win32":
        return True
    protection = mmap.PROT_READ | mmap.PROT_WRITE * writable
    try:
        mmap.mmap(-1, size, mmap.MAP_PRIVATE, protection).close()
    except (OSError, MemoryError):
        return False
    return True
