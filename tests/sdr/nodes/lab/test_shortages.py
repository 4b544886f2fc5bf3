"""A node that cannot start ends the run with one message. Limits are set on child processes."""

import errno
import os
import re
import signal
import subprocess
import sys
import threading

import pytest

from airsum import processes
from airsum.pages.monitor import Monitor
from sdr.config import load_config
from sdr.control.zmq.client import Client
from sdr.control.zmq.endpoint import Endpoint
from sdr.control.zmq.server import Server
from sdr.errors import RunError
from sdr.host.resources import shortage
from sdr.monitoring.views.observer import Views
from sim_backend.simulation import simulate
from tests.sdr.nodes.lab.bench import SMALL
from tests.sdr.nodes.lab.programs import ENDLESS

slow = pytest.mark.slow
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and /proc")
NO_THREADS = "cannot start: out of threads or processes"


def refuse_threads(monkeypatch, refused):
    """As when the system has none left. Gives the list of those that did start."""
    start, started = threading.Thread.start, []

    def start_or_fail(thread):
        if refused(thread):
            raise RuntimeError("can't start new thread")
        started.append(thread)
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_or_fail)
    return started


def under(limit, command, lab):
    ports = [f"--set={port}" for port in lab.ports]
    script = f'ulimit {limit}; exec "$0" -m {command} "$@"'
    return subprocess.run(
        ["bash", "-c", script, sys.executable, *ports],
        cwd=lab.folder,
        capture_output=True,
        text=True,
        timeout=240,
    )


@pytest.mark.parametrize(
    ("name", "named"),
    [("CPU", "CPU"), ("detection", "the CPU's detection"), ("AP 1", "AP 1"), ("AP 3", "AP 3")],
)
def test_a_node_without_a_thread_is_named_and_the_others_unwind(monkeypatch, name, named):
    started = refuse_threads(monkeypatch, lambda thread: thread.name == name)
    with pytest.raises(RunError, match=f"^{named} {NO_THREADS}"):
        simulate(load_config("sim-b210", SMALL), 1)
    assert not any(thread.is_alive() for thread in started)


def test_a_monitor_without_a_thread_gives_its_port_back(monkeypatch):
    views = Views(load_config("sim-b210", SMALL), 1)
    monitor = Monitor(views, 0)
    with monkeypatch.context() as patch:
        refuse_threads(patch, lambda _: True)
        with pytest.raises(RunError, match=f"the monitor {NO_THREADS}"), monitor:
            pass
    with Monitor(views, int(monitor.url.split(":")[2].strip("/"))) as again:
        assert again.url == monitor.url


@pytest.mark.parametrize("end", [Server, Client])
def test_zeromq_is_not_left_to_abort_for_want_of_its_second_thread(monkeypatch, lab, end):
    started = refuse_threads(monkeypatch, lambda _: bool(started))
    with pytest.raises(RunError, match=f"127.0.0.1:{lab.control_port} {NO_THREADS}"):
        end(Endpoint("127.0.0.1", lab.control_port))
    assert not started[0].is_alive()


def test_a_shortage_is_found_behind_another_error_and_nothing_else_passes_for_one():
    wrapped = ImportError("no kernel")
    wrapped.__context__ = OSError(errno.EMFILE, "Too many open files")
    assert shortage(wrapped).startswith("out of file descriptors")
    assert shortage(RuntimeError("can't start new thread")).startswith("out of threads")
    assert shortage(RuntimeError("a bug")) == shortage(OSError(errno.ENOENT, "gone")) == ""


@linux
@pytest.mark.parametrize(
    ("limit", "command", "words"),
    [
        ("-v 350000", "airsum run", "cannot load its libraries: out of memory"),
        ("-d 150000", "sdr.run_ap --id 1", "cannot load its libraries: out of memory"),
        ("-n 10", "sim_backend", "out of file descriptors"),
        ("-v 900000", "airsum run --set aps.count=100", r"AP \d+ cannot start: out of memory"),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                ("-v 4000000", "airsum run --frames 1 --set aps.count=1000", r"AP \d+ cannot"),
                ("-d 500000", "airsum calibrate --set aps.count=100", r"AP \d+ cannot start"),
                ("-n 64", "sdr.run_cpu --set aps.count=100", "the server at .* cannot start"),
                ("-n 64", "airsum run --processes --set aps.count=30", "31 processes cannot"),
                ("-n 24", "sdr.run_ap --id 1", "the connection to .* cannot start"),
            ]
        ),
    ],
)
def test_a_limit_ends_the_command_with_one_message_that_names_it(lab, limit, command, words):
    done = under(limit, command, lab)
    assert done.returncode == 1, done.stderr
    assert "Traceback" not in done.stderr
    (message,) = [line for line in done.stderr.splitlines() if line.startswith("error: ")]
    assert re.search(words, message)
    assert message.endswith("raise `ulimit {}` from {}".format(*limit.split()))


@slow
@linux
def test_the_default_testbed_runs_in_a_gigabyte_of_addresses(lab):
    done = under("-v 1000000", "airsum run --frames 1", lab)
    assert done.returncode == 0, done.stderr


@slow
@linux
@pytest.mark.parametrize(
    ("number", "words"), [(signal.SIGKILL, "was killed"), (signal.SIGSEGV, "ended on a signal")]
)
def test_a_child_that_dies_before_the_sum_ends_the_run(lab, number, words):
    run = lab.run("--processes", *ENDLESS, settings=["aps.count=1"])
    (pid,) = run.until(lambda: [p for p, command in run.family().items() if "--id 1" in command])
    os.kill(pid, number)
    run.ends(1, f"error: AP 1 {words}", "before the sum began")
    assert run.family() == {}


@pytest.fixture
def children(monkeypatch):
    """The processes that `run_in_processes` starts, of which there can be only two."""
    spawn, children = processes._spawn, []

    def spawn_or_fail(*arguments):
        if len(children) == 2:
            raise BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")
        children.append(spawn(*arguments))
        return children[-1]

    monkeypatch.setattr(processes, "_spawn", spawn_or_fail)
    return children


def test_a_child_without_a_process_is_named_and_the_others_end(lab, children):
    with pytest.raises(RunError, match=f"AP 2 {NO_THREADS}"):
        processes.run_in_processes(load_config("sim-b210", lab.settings), 1)
    assert [child.poll() is None for child in children] == [False, False]


@slow
def test_an_air_that_dies_as_the_cpu_attaches_is_not_waited_for(lab, children, monkeypatch):
    over = threading.Event()
    monkeypatch.setattr(processes, "open_radio", lambda *_: children[0].kill() or over.wait())
    try:
        with pytest.raises(RunError, match="the simulated air was killed"):
            processes.run_in_processes(load_config("sim-b210", [*lab.settings, "aps.count=1"]), 1)
    finally:
        over.set()
