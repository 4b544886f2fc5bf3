import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from sdr.host.text import print_json

PROGRAM = """
import sys, time
from sdr.host.program import run_command
from sdr.errors import RunError

def node(fail: bool = False, greet: bool = False):
    if greet:
        return print("Malm\\xf6")
    if fail:
        raise RunError("no \\x1b[2Jlock")
    try:
        print("sending", flush=True)
        time.sleep(60)
    finally:
        print("closing", flush=True)
        time.sleep(0.1)
        print("silent")

run_command(node, "node")
"""


def start(*arguments, **environment):
    command = [sys.executable, "-c", PROGRAM, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=os.environ | environment, text=True, **pipes)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_unwinds_and_a_second_does_not_cut_that_short(number):
    with start() as node:
        for line in ("sending\n", "closing\n"):
            assert node.stdout.readline() == line
            node.send_signal(number)
        assert node.stdout.read() == "silent\n"
        assert "Traceback" not in node.stderr.read()
    assert node.returncode == 128 + number


def test_a_signal_in_a_kernel_s_call_back_to_python_gives_no_traceback():
    program = """
import signal, numba, numpy as np
from numba.core import serialize
from sdr.host.program import run_command

class Interrupting(dict):
    def __getitem__(self, key):
        serialize._unpickled_memo = {}
        signal.raise_signal(signal.SIGINT)
        raise KeyError(key)

def node():
    kernel = numba.njit(lambda array: array)
    kernel(np.ones(1))
    serialize._unpickled_memo = Interrupting()
    while True:
        kernel(np.ones(1))

run_command(node, "node")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
    assert b"Traceback" not in done.stderr
    assert done.returncode == 128 + signal.SIGINT


STOPPED_AT = """
import contextlib, signal, sys, threading, time
from sdr.host.program import run_command
from sdr.host.resources import Closing

class Radio(Closing):
    def __init__(self, closing_s):
        self.closing_s = closing_s

    def close(self):
        signal.raise_signal(signal.SIGINT)
        time.sleep(self.closing_s)
        print("silent")

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def signal_at(event, name):
    def watch(frame, seen, _):
        if (seen, frame.f_code.co_name) == (event, name):
            sys.setprofile(None)
            signal.getsignal(signal.SIGINT)(signal.SIGINT, frame)
    sys.setprofile(watch)

@contextlib.contextmanager
def holding(lock):
    with lock:
        yield

def node(where: str):
    changed = threading.Condition(lock := threading.Lock())
    try:
        if where == "finaliser":
            Finalised()
        elif where == "lock":
            signal_at("c_return", "__enter__")
            with changed:
                pass
        elif where == "wait":
            with changed:
                signal_at("c_return", "_release_save")
                changed.wait()
        elif where == "generator":
            with holding(lock):
                signal_at("call", "__exit__")
        else:
            with Radio(600 if where == "hung close" else 0.05):
                pass
        time.sleep(600)
    finally:
        assert not lock.locked()

run_command(node, "node")
"""


@pytest.mark.parametrize("where", ["close", "hung close", "finaliser", "lock", "wait", "generator"])
def test_one_signal_at_an_awkward_moment_still_ends_a_program_cleanly(where):
    command = [sys.executable, "-c", STOPPED_AT, where]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr.strip()) == (128 + signal.SIGINT, "")
    assert ("silent" in done.stdout) == (where == "close")


def test_a_failure_is_one_line_that_cannot_steer_the_terminal():
    with start("--fail") as node:
        assert node.communicate() == ("", "error: no \\x1b[2Jlock\n")
    assert node.returncode == 1


def test_a_name_that_the_terminal_cannot_encode_is_escaped():
    with start("--greet", PYTHONIOENCODING="ascii") as node:
        assert node.communicate() == ("Malm\\xf6\n", "")


def test_json_is_strict(capsys):
    print_json({"a": np.array([1, np.nan]), "b": np.int64(2), 3: (-np.inf, np.bool_(True))})
    assert json.loads(capsys.readouterr().out) == {"a": [1, None], "b": 2, "3": [None, True]}
