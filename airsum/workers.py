"""Where sweeps and campaigns run: in this process, on this machine's cores, or on Dask."""

import contextlib
import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TypeVar

import msgspec
from threadpoolctl import threadpool_limits

from sdr.config import Testbed
from sdr.config.algorithms import plugins_of
from sdr.errors import AirsumError, InputError, RunError
from sdr.host.plugins import Shipment, receive, shipment_of

_CONNECT_S = 3
_RECOUNT_S = 2
_MOST_PROCESSES = 61 if os.name == "nt" else 1024
_RESUME = "run the same command again to resume"

_Result = TypeVar("_Result")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Workers:
    _executor: Executor
    count: Callable[[], int]

    def submit(self, work: Callable[..., bytes], testbed: Testbed, *more: object) -> Future[bytes]:
        """Call `work(testbed, *more)` where the testbed's plug-ins are loaded."""
        shipments = [shipment_of(plugin) for plugin in plugins_of(testbed)]
        with _failures_explained():
            return self._executor.submit(_work, shipments, work, testbed, *more)

    @staticmethod
    def result(future: Future[bytes], kind: type[_Result]) -> _Result:
        with _failures_explained():
            return msgspec.json.decode(future.result(), type=kind)


def _work(shipments: list[Shipment], work: Callable[..., bytes], *arguments: object) -> bytes:
    receive(shipments)
    return work(*arguments)


def require_same_code(ours: str, theirs: str) -> None:
    """For a worker to call."""
    if ours != theirs:
        raise RunError(f"a worker has another version of airsum; install this one, then {_RESUME}")


def check_choice(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}; use 1 or more")
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, so leave it out with --scheduler")


def can_travel(testbeds: Iterable[Testbed], scheduler: str | None) -> bool:
    """Whether other processes can have their plug-ins. One from a notebook's cell they cannot."""
    for plugin in {plugin for testbed in testbeds for plugin in plugins_of(testbed)}:
        if shipment_of(plugin).source is None:
            problem = f"the {plugin.kind} {plugin.name!r} is in no file that workers can import"
            if scheduler is not None:
                raise InputError(f"{problem}; move it to one, and import that")
            _log.info("%s, so all the work stays in this process", problem)
            return False
    return True


@contextlib.contextmanager
def _failures_explained() -> Iterator[None]:
    try:
        yield
    except AirsumError:
        raise
    except BrokenProcessPool as error:
        raise RunError(
            "a worker's process has died, as happens when memory runs out or a plug-in crashes; "
            "run the same command with --workers 1 to resume"
        ) from error
    except Exception as error:
        raise RunError(f"a worker failed ({type(error).__name__}: {error}); {_RESUME}") from error


def usable_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores or 1, math.ceil(quota / period))
    return cores or 1


@contextlib.contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    count = min(count, _MOST_PROCESSES)
    with contextlib.ExitStack() as stack:
        executor: Executor
        if count == 1:
            stack.enter_context(threadpool_limits(1))
            executor = ThreadPoolExecutor(1)
            stack.callback(executor.shutdown, cancel_futures=True)
        else:
            context = multiprocessing.get_context("spawn")
            worker_end, parent_end = context.Pipe(duplex=False)
            executor = ProcessPoolExecutor(count, context, _start_worker, (worker_end,))
            stack.enter_context(worker_end)
            stack.callback(executor.shutdown)
            stack.enter_context(parent_end)
        yield Workers(executor, lambda: count)


def _start_worker(pipe_end: Connection) -> None:
    """Make the worker exit when the pipe closes, which happens even if its parent is killed."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            pipe_end.recv_bytes()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # What a plug-in prints must not mix with the results.
    threadpool_limits(1)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    remedy = "give the address that `dask scheduler` prints, as in tcp://HOST:8786"
    if not address.strip():
        raise InputError(f"--scheduler is empty; {remedy}")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; pip install 'airsum[cluster]'") from None
    try:
        client = Client(address.strip(), timeout=_CONNECT_S, set_as_default=False)
    except Exception as error:  # Dask raises many kinds for a malformed address
        raise InputError(f"--scheduler {address}: cannot connect ({error}); {remedy}") from None

    threads, counted_at = -1, -math.inf

    def count() -> int:
        nonlocal threads, counted_at
        if time.monotonic() - counted_at > _RECOUNT_S:
            try:
                before, threads = threads, sum(client.nthreads().values())
            except Exception as error:
                raise RunError(f"lost the scheduler at {address}; {_RESUME}") from error
            counted_at = time.monotonic()
            if before and not threads:
                _log.warning("the scheduler has no workers; waiting for `dask worker %s`", address)
        return max(threads, 1)

    try:
        yield Workers(client.get_executor(pure=False), count)
    finally:
        with contextlib.suppress(OSError, TimeoutError):
            client.close(timeout=_CONNECT_S)
