"""The simulated testbed as a lab runs it: this process is the CPU, and starts the others."""

import logging
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from sdr.config import Testbed, dump_config, override
from sdr.control.base import Hub
from sdr.control.factory import open_hub
from sdr.control.zmq.client import Client
from sdr.control.zmq.server import Server
from sdr.errors import InputError, RunError
from sdr.host.program import tethered_environment
from sdr.host.resources import cannot_start, require_files, start_thread
from sdr.identity import CPU
from sdr.nodes.air_control import dimensions_of
from sdr.nodes.cpu.pipeline import run_cpu
from sdr.nodes.warm_up import warm_up
from sdr.payloads.cellfree.payload import CellFree
from sdr.radio import Radio, open_radio
from sdr.results import Event, Observer, Result, Summary
from sim_backend.remote.protocol import endpoint_of

_log = logging.getLogger(__name__)

_AIR = "the simulated air"
_MOST_PROCESSES = 128
_START_WAIT_S = 600
_GRACE_S = 0.7
_LAST_WORDS_S = 3
_CHECK_S = 0.1
_OWN_FILES = 32  # beside a pipe and a connection for each child


@dataclass(frozen=True)
class Lab:
    """The CPU's side of a testbed whose other programs are running."""

    testbed: Testbed
    payload: CellFree
    radio: Radio
    hub: Hub
    children: "_Children"


def run_in_processes(
    testbed: Testbed,
    frames: int,
    observers: Sequence[Observer] = (),
    *,
    send: Sequence[Path] = (),
    plugins: Sequence[str] = (),
    errors: int | None = None,
) -> Summary:
    """Like `simulate`, but over the config's ports, with a process for each node and the air."""
    with open_lab(testbed, send, plugins) as lab:
        cpu, watchers = (lab.testbed, lab.payload, lab.radio, lab.hub), [*observers, lab.children]
        return run_cpu(*cpu, frames, watchers, watchdog=lab.children.check, errors=errors)


@contextmanager
def open_lab(testbed: Testbed, send: Sequence[Path], plugins: Sequence[str]) -> Iterator[Lab]:
    commands = _commands(testbed, send, plugins)
    if len(commands) > _MOST_PROCESSES:
        raise InputError(
            f"--processes starts at most {_MOST_PROCESSES} processes, and this testbed needs "
            f"{len(commands)}; lower aps.count, or run it in one process"
        )
    if "start_wait_s" not in testbed.control.model_fields_set:
        # A child that fails is seen at once, so one that is only slow can be waited for.
        testbed = override(testbed, {"control.start_wait_s": _START_WAIT_S})
    air, payload = endpoint_of(testbed), CellFree(testbed)
    require_files(2 * len(commands) + _OWN_FILES, f"{len(commands)} processes")
    with ExitStack() as stack:
        children = _Children(Path(stack.enter_context(tempfile.TemporaryDirectory("", "airsum-"))))
        hub = stack.enter_context(open_hub(testbed, dimensions_of(testbed, payload.layout)))
        Server(air).close()  # or the nodes might join another run's air
        stack.enter_context(closing(children))
        _log.info("starting the simulated air and %d nodes", len(commands) - 1)
        warm_up(payload)  # The children then load the kernels, and do not each compile them.
        children.start(testbed, commands)
        with Client(air) as client:
            while not client.wait_connected(_CHECK_S):
                children.check()
        with _attach(testbed, children) as radio:
            yield Lab(testbed, payload, radio, hub, children)


def _attach(testbed: Testbed, children: "_Children") -> Radio:
    """Open the CPU's radio in a thread, as it would wait ten minutes for an air that has died."""
    radio: Future[Radio] = Future()

    def attach() -> None:
        try:
            radio.set_result(open_radio(testbed, CPU))
        except Exception as error:
            radio.set_exception(error)

    start_thread(threading.Thread(target=attach, name="attach", daemon=True), "the CPU's radio")
    while not wait([radio], _CHECK_S).done:
        children.check()
    return radio.result()


def _commands(
    testbed: Testbed, send: Sequence[Path], plugins: Sequence[str]
) -> dict[str, list[str]]:
    """Each child's name, and its arguments to `python -m`."""
    commands = {_AIR: ["sim_backend"]}
    loading = [f"--plugin={plugin}" for plugin in plugins]
    for ap in testbed.aps.ids:
        commands[f"AP {ap}"] = ["sdr.run_ap", "--id", str(ap), *loading]
    for user in testbed.live_users:
        files = [f"--send={path.resolve()}" for path in send[user.id - 1 : user.id]]
        commands[str(user)] = ["sdr.run_ue", "--id", str(user.id), *files, *loading]
    return commands


def _spawn(arguments: list[str], log_path: Path) -> subprocess.Popen[bytes]:
    with log_path.open("wb") as log:
        return subprocess.Popen(
            # -P: a folder `sdr` or `dsp` where the user stands must not be imported.
            [sys.executable, "-P", "-m", *arguments],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=tethered_environment(),
            start_new_session=True,  # Ctrl-C is for this process, which stops them in order
        )


def _ending(status: int) -> str:
    if status >= 0:
        return "was stopped"
    if -status == signal.SIGKILL:
        return "was killed, as happens when the computer runs out of memory,"
    return f"ended on a signal ({signal.strsignal(-status)})"


class _Children(Observer):
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._summing = self._missed_one = False

    def on_event(self, event: Event) -> None:
        self._summing |= event.kind == "started"

    def on_result(self, result: Result) -> None:
        is_gone = (ap.state in ("absent", "stalled", "silent") for ap in result.frame.aps)
        self._missed_one = result.frame.contents is None or any(is_gone)

    def on_end(self, complete: bool) -> None:
        """A short run can end before a node that has failed in it has said why."""
        missed_one, self._missed_one = self._missed_one, False
        deadline = time.monotonic() + _LAST_WORDS_S * (complete and missed_one)
        while time.monotonic() < deadline:
            self.check()
            time.sleep(_CHECK_S)

    def start(self, testbed: Testbed, commands: dict[str, list[str]]) -> None:
        config = self._folder / "testbed.yaml"
        config.write_text(dump_config(testbed), encoding="utf-8")
        for name, arguments in commands.items():
            try:
                self._running[name] = _spawn(
                    [*arguments, f"--config={config}"], self._folder / name
                )
            except OSError as error:
                raise cannot_start(name, error) from None

    def check(self) -> None:
        """Raise if a child has failed. A node that is stopped during the sum is only left out."""
        for name, child in list(self._running.items()):
            if (status := child.poll()) is None:
                continue
            self._running.pop(name).communicate()
            if status in (RunError.exit_status, InputError.exit_status):
                lines = (self._folder / name).read_text("utf-8", "replace").splitlines() or [""]
                kind = InputError if status == InputError.exit_status else RunError
                raise kind(f"{name} failed: {lines[-1].removeprefix('error: ')}")
            if not self._summing:  # or the CPU would wait ten minutes for it
                raise RunError(f"{name} {_ending(status)} before the sum began")
            if name == _AIR:
                raise RunError(
                    f"{name} was stopped; to restart it during a run, start the nodes yourself"
                )
            _log.warning("the process of %s has ended", name)

    def close(self) -> None:
        """Closing a child's input stops it. One that lingers has only a simulated radio."""
        for child in self._running.values():
            assert child.stdin
            child.stdin.close()
        deadline = time.monotonic() + _GRACE_S
        for child in self._running.values():
            with suppress(subprocess.TimeoutExpired):
                child.wait(max(deadline - time.monotonic(), 0))
            child.kill()
        for child in self._running.values():
            child.wait()
