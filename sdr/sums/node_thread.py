"""A node that keeps up with its radio in a thread, beside a user's own program."""

import atexit
import math
import threading
import time
from collections.abc import Callable

from sdr.errors import InputError
from sdr.host.resources import start_thread

_POLL_S = 0.05  # An endless wait would hide Ctrl-C on Windows, and the node's end anywhere.
_CLOSING_S = 10.0


class _Closed(BaseException):
    """Not an Exception, so that no handler of errors stops it."""


class NodeThread:
    """`work` calls `watchdog` in every frame, which ends it once this is closed."""

    def __init__(self, name: str, work: Callable[[], object]) -> None:
        self._name, self._work = name, work
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._error: BaseException | None = None
        self._close_owner: Callable[[], None] = self.close
        self.closing = False

    def start(self, close_owner: Callable[[], None]) -> None:
        """If the program forgets to close this thread's owner, that is done as it exits."""
        start_thread(self._thread, self._name)
        self._close_owner = close_owner
        atexit.register(close_owner)

    def watchdog(self) -> None:
        if self.closing:
            raise _Closed

    def wait(self, event: threading.Event, timeout_s: float | None = None) -> bool:
        """False if the time ran out. It raises whatever has ended the node."""
        deadline_s = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        while not event.wait(max(min(_POLL_S, deadline_s - time.monotonic()), 0)):
            if not (self._thread.is_alive() or event.is_set()):
                self.require_running()
            if time.monotonic() >= deadline_s:
                return False
        return True

    def require_running(self) -> None:
        if self._error:
            raise self._error
        if self.closing or not self._thread.is_alive():
            raise InputError(f"{self._name} is closed; use it inside its `with` block")

    def close(self) -> None:
        self.closing = True
        atexit.unregister(self._close_owner)
        if self._thread.ident:
            self._thread.join(_CLOSING_S)

    def _run(self) -> None:
        try:
            self._work()
        except _Closed:
            pass
        except BaseException as error:
            self._error = error
