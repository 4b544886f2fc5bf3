"""Where chunks run: in this process, on this machine's cores, or on a Dask cluster."""

import contextlib
import logging
import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

import msgspec
from threadpoolctl import threadpool_limits

from airsum.sweep.journal import code_fingerprint
from sdr.config import Testbed
from sdr.errors import AirsumError, InputError, RunError
from sim_backend.model import Simulation, Tally

_CONNECT_S = 3
_RECOUNT_S = 2
_MOST_PROCESSES = 61 if os.name == "nt" else 1024
_RESUME = "run the same command again to resume"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Workers:
    _executor: Executor
    count: Callable[[], int]

    def submit(self, testbed: Testbed, chunk: int, blocks: int) -> Future[bytes]:
        with _failures_explained():
            return self._executor.submit(_run_chunk, testbed, chunk, blocks, code_fingerprint())

    @staticmethod
    def result(future: Future[bytes]) -> Tally:
        with _failures_explained():
            return msgspec.json.decode(future.result(), type=Tally)


def _run_chunk(testbed: Testbed, chunk: int, blocks: int, code: str) -> bytes:
    if code != code_fingerprint():
        raise RunError(f"a worker has another version of airsum; install this one, then {_RESUME}")
    return msgspec.json.encode(Simulation(testbed).run(chunk, blocks))


@contextlib.contextmanager
def _failures_explained() -> Iterator[None]:
    try:
        yield
    except AirsumError:
        raise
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
    """Make the worker exit when the pipe closes, which happens even if the sweep is killed."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            pipe_end.recv_bytes()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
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
