"""Ctrl-C and its like, raised as `KeyboardInterrupt` only where a clean exit can follow."""

import contextlib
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
# An exception between two of these modules' statements can leave a lock held, or free it twice.
_LOCK_HANDLERS = (contextlib.__file__, threading.__file__)
_uninterrupted: set[CodeType] = set()


def uninterrupted(step: _Step) -> _Step:
    """Mark a short function that a stop waits for, because clean-up could not follow half of it.

    The function is returned as it is, so calling it costs nothing extra.
    """
    _uninterrupted.add(step.__code__)
    return step


class Stop:
    """Turns signals into `KeyboardInterrupt`, but lets the first one's clean-up finish."""

    def __init__(self) -> None:
        self.signal = 0
        self._deaf_until = -math.inf
        self._held_since: float | None = None
        self._place: tuple[CodeType, int] | None = None
        self._report_unraisable, sys.unraisablehook = sys.unraisablehook, self._recover
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
            if number and not under_nohup:
                signal.signal(number, self._handle)

    def allow_time_to_exit(self) -> None:
        self._deaf_until, self._held_since = time.monotonic() + _UNWIND_S, None

    @uninterrupted
    def _handle(self, number: int, frame: FrameType | None) -> None:
        if time.monotonic() < self._deaf_until:
            return
        if frame and (self._is_in_step(frame) or self._may_strand_a_lock(frame)):
            self._hold(number)
            return
        self.signal = number
        self.allow_time_to_exit()
        raise KeyboardInterrupt

    def _is_in_step(self, frame: FrameType) -> bool:
        if (since := self._held_since) is not None and time.monotonic() - since > _UNWIND_S:
            return False  # a step that hangs must not block the stop
        # A kernel calls the named function as it returns, and makes an exception a SystemError.
        return any(
            each.f_code in _uninterrupted or each.f_code.co_name == "_numba_unpickle"
            for each, _ in traceback.walk_stack(frame)
        )

    def _may_strand_a_lock(self, frame: FrameType) -> bool:
        """A thread found twice at one place is blocked there, and can safely be woken."""
        before, self._place = self._place, (frame.f_code, frame.f_lasti)
        return frame.f_code.co_filename in _LOCK_HANDLERS and self._place != before

    def _hold(self, number: int) -> None:
        """Repeat the signal until it is raised. One that comes just before a wait goes unheard."""

        def repeat() -> None:
            while self._held_since is not None:
                # A signal would cut short the system calls of the step that is being waited for.
                if not self._is_in_step(sys._current_frames()[_main_thread_id()]):
                    signal_main_thread(number)
                time.sleep(_RETRY_S)

        if self._held_since is None:
            self._held_since = time.monotonic()
            threading.Thread(target=repeat, name="held signal", daemon=True).start()

    @uninterrupted
    def _recover(self, unraisable: "sys.UnraisableHookArgs") -> None:
        """Python drops what a finaliser or a C library's callback raises, so signal again."""
        if self.signal and unraisable.exc_type is KeyboardInterrupt:
            self._deaf_until = -math.inf
            self._hold(self.signal)
        else:
            self._report_unraisable(unraisable)


def signal_main_thread(number: int) -> None:
    """Unlike a signal raised in another thread, this wakes the main thread from any wait."""
    if sys.platform == "win32":
        signal.raise_signal(number)
    else:
        signal.pthread_kill(_main_thread_id(), number)


def _main_thread_id() -> int:
    return threading.main_thread().ident or 0
