"""What the simulated air costs for a testbed's traffic, without any node's signal processing."""

import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import scipy.fft

from benchmarks.common.measure import Row, best_time_s
from sdr.config import Testbed, load_config
from sdr.identity import CPU, Node
from sdr.radio import Radio, open_radio
from sim_backend.air import Air
from sim_backend.remote.server import AirServer, compile_kernels

_FRAME, _AHEAD = 14_700, 3
# The start and length, within a frame, of what the CPU and an AP send and hear.
_BEACON, _UPLINK, _AROUND_BEACON, _WHOLE = (0, 1_152), (1_400, 13_000), (50, 1_250), (0, _FRAME)
_RUNNING = (_BEACON, _UPLINK), (_UPLINK, _AROUND_BEACON)
_STARTING = (_BEACON, _UPLINK), (None, _WHOLE)
_COMPILE = """
import time
from sim_backend.remote.server import compile_kernels
start = time.process_time()
compile_kernels()
print(time.process_time() - start)
"""

_Span = tuple[int, int]


def _signal(antennas: int, count: int) -> np.ndarray:
    parts = np.random.default_rng(0).normal(0, 0.05, (antennas, 2 * count))
    return parts.astype(np.float32).view(np.complex64)


def _node(radio: Radio, frames: int, sends: _Span | None, hears: _Span) -> None:
    with radio:
        burst, zero = _signal(radio.capabilities.antennas, sends[1] if sends else 0), radio.now()
        for frame in range(frames + _AHEAD):
            if sends:
                radio.transmit(burst, zero + (frame + _AHEAD) * _FRAME + sends[0])
            radio.receive(zero + frame * _FRAME + hears[0], hears[1])
            radio.finished_bursts()


def _nodes(
    testbed: Testbed, radio: Callable[[Node], Radio], frames: int, traffic: Any
) -> dict[Node, Callable[[], None]]:
    nodes = [CPU, *(Node("ap", ap) for ap in testbed.aps.ids)]
    return {node: partial(_node, radio(node), frames, *traffic[node != CPU]) for node in nodes}


def _frame_ms(frames: int, *settings: str, traffic: Any = _RUNNING) -> float:
    """Processor time for each frame that carries bursts."""
    testbed = load_config("sim-b210", settings)
    air = Air(testbed)
    nodes = _nodes(testbed, air.radio, frames, traffic)
    start = time.process_time()
    air.run(nodes)
    return 1e3 * (time.process_time() - start) / frames


def _served_frame_ms(frames: int) -> float:
    """The same over loopback sockets, with both ends counted."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        testbed = load_config("sim-b210", [f"sim.port={probe.getsockname()[1]}"])
    done = threading.Event()
    with closing(AirServer(testbed)) as server:

        def serve() -> None:
            while not done.is_set():
                server.step()

        (serving := threading.Thread(target=serve)).start()
        nodes = _nodes(testbed, partial(open_radio, testbed), frames, _RUNNING)
        threads = [threading.Thread(target=node) for node in nodes.values()]
        start = time.process_time()
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        done.set()
        serving.join()
    return 1e3 * (time.process_time() - start) / frames


def _peak_mb(frames: int, aps: int) -> float:
    tracemalloc.start()
    _frame_ms(frames, f"aps.count={aps}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _compile_s() -> float:
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        return float(subprocess.check_output([sys.executable, "-c", _COMPILE], env=environment))


def _limited(work: str, value: float, unit: str, limit: float, note: str = "") -> Row:
    return Row(work, f"{value:.3g} {unit}{note}", f"{limit:g} {unit}", value <= limit)


def rows() -> Iterator[Row]:
    yield _limited("compiling the kernels, once", _compile_s(), "s", 5)
    compile_kernels()
    sent = _signal(8 * 2, _UPLINK[1] // 256 * 256).reshape(-1, 256)
    fft_ms = 1e3 * best_time_s(lambda: scipy.fft.fft(sent))
    shared_ms = _frame_ms(100)
    note = f", {shared_ms / fft_ms:.0f} x the FFT of what the APs send"
    yield _limited("a 14.7 ms frame, 8 APs, shared clock", shared_ms, "ms", 25, note)
    for name, took_ms in {
        "free-running": _frame_ms(100, "radio.clock=internal"),
        "with 0.5 Hz Doppler": _frame_ms(100, "sim.doppler_hz=0.5"),
        "over sockets": _served_frame_ms(100),
    }.items():
        yield Row(f"the same, {name}", f"{took_ms:.3g} ms, {took_ms / shared_ms:.2f} x")
    for name, traffic in {"running": _RUNNING, "acquiring": _STARTING}.items():
        few, many = (_frame_ms(20, f"aps.count={n}", traffic=traffic) / n for n in (8, 256))
        yield _limited(f"time for each {name} AP, 256 over 8", many / few, "x", 1.2)
    short, long, wide = _peak_mb(20, 8), _peak_mb(200, 8), _peak_mb(20, 256)
    yield _limited("memory, 200 frames over 20", long / short, "x", 1.1, f" ({long:.0f} MB)")
    yield _limited("memory, 256 APs over 8", wide / short, "x", 32, f" ({wide:.0f} MB)")
