"""Runs in the released commit's tree, and times one piece of work for each line of its input.

Every import of the project is therefore the released one, with that commit's own benchmarks.
"""

import importlib
import sys
import time
from collections.abc import Callable
from functools import partial

from benchmarks import ldpc, nodes
from sdr.config import load_config
from sim_backend.simulation import simulate

_FRAMES, _SIMULATED_FRAMES, _CODEWORDS = 120, 100, 2048


def _taped(*settings: str) -> nodes.Taped:
    """Both sides use the linear detector, and encode and decode their control messages."""
    taped = nodes.Taped(load_config("sim-b210", ["receiver.feedback_passes=0", *settings]), _FRAMES)
    codec = importlib.import_module("sdr._control.codec")

    def as_bytes(arrived: object) -> tuple[bytes, bytes]:
        peer, message = arrived if isinstance(arrived, tuple) else (b"", arrived)
        return peer, codec.encode(peer, message)

    for tape in taped._tapes.values():
        tape["poll"] = [[*map(as_bytes, messages)] for messages in tape["poll"]]
    nodes.Player.send = lambda _, *addressed: codec.encode(b"", addressed[-1])
    nodes.Player.poll = lambda player: [
        (peer, codec.TO_CPU.decode(data)[1]) if peer else codec.TO_AP.decode(data)[1]
        for peer, data in player._next("poll")
    ]
    return taped


def _ap() -> Callable[[], float]:
    return partial(nodes.frame_s, partial(_taped().play_ap, emulating=False), repeats=1)


def _cpu(*settings: str) -> Callable[[], float]:
    taped = _taped(*settings)
    return lambda: nodes.frame_s(taped.play_cpu, repeats=1) + nodes.detection_s(taped, 1)


def _ldpc() -> Callable[[], float]:
    llrs = ldpc._link(2.0, _CODEWORDS)[1]
    return partial(_time_s, time.process_time, lambda: ldpc._CODE.decode(llrs, 20))


def _simulation() -> Callable[[], float]:
    work = partial(simulate, load_config("sim-b210"), _SIMULATED_FRAMES)
    return partial(_time_s, time.perf_counter, work)


def _time_s(clock: Callable[[], float], work: Callable[[], object]) -> float:
    start = clock()
    work()
    return clock() - start


if __name__ == "__main__":
    coded = partial(_cpu, "access.code_rate=1/2")
    works = {"ap": _ap, "cpu": _cpu, "coded": coded, "ldpc": _ldpc, "simulation": _simulation}
    measure_s = works[sys.argv[1]]()
    for _ in sys.stdin:
        print(measure_s(), flush=True)
