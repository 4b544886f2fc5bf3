"""Virtual time for nodes in one process: a thread each, of which only the earliest runs."""

import heapq
import itertools
import threading
from collections.abc import Callable, Sequence
from typing import Any

from sdr.host.resources import start_thread
from sim_backend.runtime.cores import tie_to_this_core, untie

_POLL_S = 0.1
_INTERRUPT_GRACE_S = 1.5


class _Unwound(BaseException):
    """Ends a node whose run is over. Not an Exception, so that no handler of errors stops it."""


class Scheduler:
    """Keeps the virtual time. Outside `run`, waiting only advances it."""

    def __init__(self, on_wake: Callable[[float], None]) -> None:
        self.now = 0.0
        self._on_wake = on_wake
        self.current_run: _Run | None = None

    def wait_until(self, wake: float) -> None:
        if self.current_run:
            self.current_run.sleep(wake)
        self.now = max(self.now, wake)
        self._on_wake(self.now)

    def run(self, jobs: Sequence[tuple[str, Callable[[], Any]]]) -> Any:
        """Run named jobs until the first of them returns or any raises."""
        if self.current_run:
            raise RuntimeError("this air is already running")
        run = self.current_run = _Run(self, jobs)
        return run.finish()


class _Run:
    """Runs one job at a time. A job sleeps on its own lock, which is released to resume it."""

    def __init__(self, clock: Scheduler, jobs: Sequence[tuple[str, Callable[[], Any]]]) -> None:
        self.over = threading.Event()
        self._clock = clock
        self._order = itertools.count()
        self._locks = [threading.Lock() for _ in jobs]
        self._sleepers = [(clock.now, next(self._order), index) for index in range(len(jobs))]
        self._threads = [
            threading.Thread(target=self._work, args=(index, job), name=name, daemon=True)
            for index, (name, job) in enumerate(jobs)
        ]
        self._holder = 0
        self._holder_cores: set[int] | None = None
        self._stopping = False
        self._result: Any = None
        self._error: BaseException | None = None

    def finish(self) -> Any:
        try:
            self._hand_over()
            while not self.over.wait(_POLL_S):  # an endless wait hides Ctrl-C on Windows
                pass
        except BaseException:
            self._stopping = True
            self.over.wait(_INTERRUPT_GRACE_S)
            raise
        for thread in self._threads:
            if thread.ident:
                thread.join()
        if self._error:
            raise self._error
        return self._result

    def sleep(self, wake: float) -> None:
        soonest = self._sleepers[0][0] if self._sleepers else wake + 1
        if wake > self._clock.now and wake >= soonest and not self._stopping:
            own = self._locks[self._holder]
            heapq.heappush(self._sleepers, (wake, next(self._order), self._holder))
            self._hand_over()
            own.acquire()
            untie(self._holder_cores)
        if self._stopping:
            raise _Unwound

    def _work(self, index: int, job: Callable[[], Any]) -> None:
        self._locks[index].acquire()
        try:
            result = job()
            if index == 0:
                self._result, self._stopping = result, True
        except _Unwound:
            pass
        except BaseException as error:
            self._error, self._stopping = self._error or error, True
        finally:
            self._hand_over()

    def _hand_over(self) -> None:
        while self._sleepers:
            wake, _, self._holder = heapq.heappop(self._sleepers)
            thread = self._threads[self._holder]
            if not self._stopping:
                self._clock.now = max(self._clock.now, wake)
            if thread.ident:
                self._holder_cores = tie_to_this_core(thread)
                self._locks[self._holder].release()
                return
            if not self._stopping and self._start(thread):
                return
        self._clock.current_run = None
        self.over.set()

    def _start(self, thread: threading.Thread) -> bool:
        """Start a job's thread. A failure is recorded, so that the other jobs still unwind."""
        try:
            start_thread(thread, thread.name)
        except Exception as error:
            self._error, self._stopping = error, True
            return False
        return True
