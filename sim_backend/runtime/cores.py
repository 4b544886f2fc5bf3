"""Waking a thread on the core of the thread that wakes it.

Linux prefers an idle core. But nodes run one at a time, so they would hop between cores, and each
would find the caches cold. A thread is tied to a core only until it has woken, which leaves the
system free to move it away from other programs. On other systems these functions do nothing.
"""

import contextlib
import ctypes
import os
import sys
import threading

_current_core = None
if sys.platform == "linux":
    _current_core = getattr(ctypes.PyDLL(None), "sched_getcpu", None)


def tie_to_this_core(sleeper: threading.Thread) -> set[int] | None:
    """Returns the cores that the sleeper could use before, for its call of `untie`."""
    if sys.platform == "linux" and _current_core and sleeper.native_id:
        with contextlib.suppress(OSError, ValueError):
            cores = os.sched_getaffinity(sleeper.native_id)
            os.sched_setaffinity(sleeper.native_id, cores & {_current_core()})
            return cores
    return None


def untie(cores: set[int] | None) -> None:
    if sys.platform == "linux" and cores:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, cores)
