"""Keeping the memory that one frame frees for the next."""

import contextlib
import ctypes
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
_MOST_KEPT, _LARGEST_BLOCK = 256 << 20, 32 << 20  # glibc allows no larger block on its heap.


def keep_freed_memory() -> None:
    """By default glibc hands large arrays back to the system, and each frame faults them in anew.

    That took half of an AP's time on long frames. A user's own settings for `malloc` stand.
    """
    tuned = "glibc.malloc" in os.environ.get("GLIBC_TUNABLES", "")
    if sys.platform != "linux" or tuned or "MALLOC_TRIM_THRESHOLD_" in os.environ:
        return
    with contextlib.suppress(AttributeError):  # Another C library may lack the call.
        mallopt = ctypes.CDLL(None).mallopt
        if mallopt(_M_MMAP_THRESHOLD, _LARGEST_BLOCK):
            mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT)
