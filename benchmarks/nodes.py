"""What a frame costs an AP and the CPU, beside the released commit on the same work.

A run of `sim-b210` is taped and played back to one node, without the air. The times are processor
times, and include coding the control messages. The rate that a node sustains is the samples in a
frame over its time for that frame.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.common.measure import Row, best_time_s
from benchmarks.common.playback import Player, Taped
from benchmarks.common.released import beside_released
from sdr.config import load_config, override
from sdr.nodes.cpu.processor import Processor
from sdr.payloads.cellfree.detector import Detector

_FRAMES, _STEADY = 120, 100


def frame_s(play: Callable[[], Player], frames: int = _STEADY, repeats: int = 7) -> float:
    """The mean from one received window to the next, in the best of several plays."""
    plays = [play().receives for _ in range(repeats)]
    return min(times[-2][0] - times[-2 - frames][0] for times in plays) / frames


def detection_s(taped: Taped, repeats: int = 3, *settings: str) -> float:
    processor = Processor(taped.payload)
    detector = Detector(override(taped.testbed, settings), taped.layout.blocks)

    def detect() -> None:
        for frame in taped.frames:
            assert frame.contents
            detector.decide(processor.decode(frame.samples, frame.contents))

    return best_time_s(detect, repeats) / len(taped.frames)


def _sustained(work: str, taped: Taped, took_s: float) -> Row:
    return Row(work, f"{taped.layout.period / took_s / 1e6:.1f} MS/s")


def ap_rows(taped: Taped) -> Iterator[Row]:
    measure_s = partial(frame_s, partial(taped.play_ap, emulating=False), repeats=1)
    row, own_s = beside_released("An AP's frame, with capping and prediction", "ap", measure_s, 0.8)
    yield row
    yield _sustained("One core of an AP sustains", taped, own_s)
    emulating = partial(taped.play_ap, emulating=True)
    yield _sustained("The same, emulating its access link", taped, frame_s(emulating))
    turnarounds_s = [emulating().turnarounds_s[-_STEADY:] for _ in range(10)]
    p99_ms = 1e3 * np.quantile(turnarounds_s, 0.99)
    limit_ms = 500 * taped.testbed.frame.turnaround_s
    work = "Beacon to burst, 99th percentile"
    yield Row(work, f"{p99_ms:.2f} ms", f"{limit_ms:g} ms", bool(p99_ms < limit_ms))


def cpu_rows(taped: Taped, name: str, link: str) -> Iterator[Row]:
    loop_s = partial(frame_s, taped.play_cpu, repeats=1)
    work = f"The CPU's whole frame, {link}"
    row, own_s = beside_released(work, name, lambda: loop_s() + detection_s(taped, 1), 2.5)
    yield row
    parts = f"{1e3 * detection_s(taped):.2f} and {1e3 * loop_s(repeats=3):.2f} ms"
    yield Row("Its detection, and its beacon, roll call, probes and grants", parts)
    yield _sustained("One core of the CPU sustains", taped, own_s)


def rows() -> Iterator[Row]:
    taped = Taped(load_config("sim-b210"), _FRAMES)
    yield from ap_rows(taped)
    yield from cpu_rows(taped, "cpu", "uncoded")
    coded = Taped(load_config("sim-b210", ["access.code_rate=1/2"]), _FRAMES)
    yield from cpu_rows(coded, "coded", "rate 1/2")
