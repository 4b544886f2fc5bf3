"""A second thread, which takes over part of a calculation if a core is free for it."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from queue import SimpleQueue

from sdr.errors import RunError
from sdr.host.resources import start_thread

_Job = Callable[[], None]


class Helper:
    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[_Job, Future[None]] | None] | None = None

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """The thread exists only within this block, and only if the computer can spare it."""
        jobs: SimpleQueue[tuple[_Job, Future[None]] | None] = SimpleQueue()
        thread = threading.Thread(target=_serve, args=(jobs,), name="air", daemon=True)
        if not self._jobs and _cores() > 1:
            with contextlib.suppress(RunError):
                start_thread(thread, "the air")
                self._jobs = jobs
        try:
            yield
        finally:
            if self._jobs is jobs:
                self._jobs = None
                jobs.put(None)
                thread.join()

    def run_both(self, first: _Job, second: _Job) -> None:
        """Run two jobs that share nothing. The caller does both if the thread is slow to start."""
        taken: Future[None] = Future()
        if jobs := self._jobs:
            jobs.put((second, taken))
        first()
        if taken.cancel():
            second()
        else:
            taken.result()


def _serve(jobs: "SimpleQueue[tuple[_Job, Future[None]] | None]") -> None:
    for job, taken in iter(jobs.get, None):
        if taken.set_running_or_notify_cancel():
            try:
                job()
                taken.set_result(None)
            except BaseException as error:
                taken.set_exception(error)


def _cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1
