"""The simulated air on a free loopback port: in a thread, or as the real program."""

import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager

from sdr.config import load_config
from sim_backend.remote.server import AirServer


def on_free_port(*settings):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return [f"sim.port={probe.getsockname()[1]}", *settings]


def configure(settings):
    return load_config("sim-b210", settings)


@contextmanager
def air_in_thread(testbed):
    stop = threading.Event()
    with closing(AirServer(testbed)) as server:

        def serve():
            while not stop.is_set():
                server.step()

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield
            assert thread.is_alive()
        finally:
            stop.set()
            thread.join()


@contextmanager
def program(*arguments):
    command = [sys.executable, *arguments]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            yield run
        finally:
            run.kill()


def air_program(settings):
    options = [part for setting in settings for part in ("--set", setting)]
    return program("-m", "sim_backend", "--config", "sim-b210", *options)
