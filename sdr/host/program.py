"""How every command starts and ends: `airsum`, the nodes and the simulated air."""

import contextlib
import functools
import gc
import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

import typer

from sdr.errors import AirsumError
from sdr.host import resources
from sdr.host.stopping import Stop, signal_main_thread
from sdr.host.text import printable

_PACKAGES = ("airsum", "sim_backend", "sdr", "calibration", "dsp", "__main__")
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LIFELINE = "_AIRSUM_LIFELINE"


def new_app(*, completion: bool = False) -> typer.Typer:
    """Plain help, so that brackets and users' text are never taken for markup."""
    return typer.Typer(
        add_completion=completion,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def run_command(command: Callable[..., None], name: str) -> NoReturn:
    """Run `command` as the program `name`, with its parameters as the options, and exit."""
    app = new_app()
    app.command()(numerical(command))
    run_app(app, name)


def numerical(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that it first checks for enough memory to load NumPy, SciPy and Numba."""

    @functools.wraps(command)
    def checked(**options: object) -> None:
        resources.require_room_for_libraries()
        command(**options)

    return checked


def run_app(app: typer.Typer, name: str) -> NoReturn:
    """Run and exit. SIGTERM and SIGHUP raise `KeyboardInterrupt` too, so radios fall silent."""
    _limit_threads()
    resources.limit_malloc_arenas()
    _log_to_stderr()
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' names may lie outside its encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    stop = Stop()
    status: object = 0
    try:
        if os.environ.pop(_LIFELINE, None):
            lifeline = threading.Thread(target=_stop_with_parent, name="lifeline", daemon=True)
            resources.start_thread(lifeline, "its process")
        try:
            app(prog_name=name)
        finally:
            stop.allow_time_to_exit()
    except SystemExit as done:
        status = (128 + stop.signal) if stop.signal and done.code else done.code
    except KeyboardInterrupt:
        status = 128 + (stop.signal or signal.SIGINT)
    except AirsumError as error:
        status = _fail(str(error), error.exit_status)
    except Exception as error:
        if not (message := resources.shortage(error) or _system_failure(error)):
            raise
        status = _fail(message, 1)
    gc.freeze()  # all is closed, and collecting Numba's objects would be most of the exit time
    raise SystemExit(status)


def tethered_environment() -> dict[str, str]:
    """The environment for a child that must stop with its parent, when its stdin closes."""
    return {**os.environ, _LIFELINE: "1"}


def _stop_with_parent() -> None:
    with contextlib.suppress(OSError):
        os.read(0, 1)
    signal_main_thread(signal.SIGTERM)


def _system_failure(error: Exception) -> str:
    if not isinstance(error, OSError) or error.strerror is None:
        return ""
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)


def _fail(message: str, status: int) -> int:
    with contextlib.suppress(OSError):
        print(f"error: {printable(message)}", file=sys.stderr)
    return status


def _limit_threads() -> None:
    """Use one BLAS thread: the matrices are small, and spinning threads slow the other nodes."""
    if any(name in os.environ for name in _THREAD_LIMITS):
        return
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


class _Stderr(logging.Handler):
    """Looks `sys.stderr` up each time, because a live display replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        with contextlib.suppress(OSError):  # a closed terminal must not stop the clean-up
            sys.stderr.write(f"{level}{printable(self.format(record))}\n")


def _log_to_stderr() -> None:
    logging.basicConfig(format="%(message)s", handlers=[_Stderr()])
    for package in _PACKAGES:
        logging.getLogger(package).setLevel(logging.INFO)
