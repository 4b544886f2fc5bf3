"""Ctrl-C and its like, raised as `KeyboardInterrupt` only where a clean exit can follow."""

import math
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from types import CodeType, FrameType
from typing import TypeVar

_Step = TypeVar("_Step", bound=Callable[..., object])

_UNWIND_S = 2.0
_RETRY_S = 1e-3
_uninterrupted: set[CodeType] = set()


def uninterrupted(step: _Step) -> _Step:
    """Mark a short function that a stop waits for, because clean-up could not follow half of it.

    The function is returned as it is, so calling it costs nothing extra.
    """
    _uninterrupted.add(step.__code__)
    return step


# Cut short, these leave a lock held that the threads being joined need.
uninterrupted(threading.Condition.__enter__)
uninterrupted(threading.Condition.__exit__)


class Stop:
    """Turns signals into `KeyboardInterrupt`, but lets the first one's clean-up finish."""

    def __init__(self) -> None:
        self.signal = 0
        self._deaf_until = -math.inf
        self._held_since: float | None = None
        self._report_unraisable, sys.unraisablehook = sys.unraisablehook, self._recover
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
            if number and not under_nohup:
                signal.signal(number, self._handle)

    def allow_time_to_exit(self) -> None:
        self._deaf_until = time.monotonic() + _UNWIND_S

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if time.monotonic() < self._deaf_until:
            return
        if self._must_wait([each.f_code for each, _ in traceback.walk_stack(frame)]):
            _repeat_soon(number)
            return
        self.signal, self._held_since = number, None
        self.allow_time_to_exit()
        raise KeyboardInterrupt

    def _must_wait(self, stack: list[CodeType]) -> bool:
        # A kernel calls this function as it returns, and turns an exception into a SystemError.
        if any(code.co_name == "_numba_unpickle" for code in stack):
            return True
        if _uninterrupted.isdisjoint(stack):
            return False
        self._held_since = self._held_since or time.monotonic()
        return time.monotonic() - self._held_since < _UNWIND_S  # a hung step must not block a stop

    @uninterrupted
    def _recover(self, unraisable: "sys.UnraisableHookArgs") -> None:
        """Python drops what a finaliser or a C library's callback raises, so signal again."""
        if self.signal and unraisable.exc_type is KeyboardInterrupt:
            self._deaf_until = -math.inf
            _repeat_soon(self.signal)
        else:
            self._report_unraisable(unraisable)


def signal_main_thread(number: int) -> None:
    """Unlike a signal raised in another thread, this wakes the main thread from any wait."""
    if sys.platform == "win32":
        signal.raise_signal(number)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, number)


def _repeat_soon(number: int) -> None:
    threading.Timer(_RETRY_S, signal_main_thread, [number]).start()
