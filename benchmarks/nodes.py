"""Whether an AP and the CPU keep up with their radios."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.fft

from benchmarks.common.measure import Row, best_time_s
from benchmarks.common.playback import Player, Taped
from sdr.config import load_config, override
from sdr.nodes.cpu.pipeline import Processor
from sdr.payloads.cellfree.detector import Detector
from sim_backend.simulation import simulate

_FRAMES, _STEADY, _PAIRS = 120, 100, 21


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


def _against_fft(
    work: str, measure_s: Callable[[], float], frames: list[np.ndarray]
) -> tuple[Row, float]:
    """In turns, since a shared machine's speed changes from second to second."""

    def fft_s() -> float:
        return best_time_s(lambda: [scipy.fft.fft(each).size for each in frames], 1) / len(frames)

    pairs_s = np.array([(measure_s(), fft_s()) for _ in range(_PAIRS)])
    ratio, took_s = float(np.median(pairs_s[:, 0] / pairs_s[:, 1])), float(np.median(pairs_s[:, 0]))
    measured = f"{ratio:.1f} x its {frames[0][..., 0].size} FFTs ({1e3 * took_s:.2f} ms)"
    return Row(work, measured, "6 x", ratio <= 6), took_s


def _sustained(work: str, period: int, took_s: float, wanted: float | None = None) -> Row:
    rate = period / took_s / 1e6
    if wanted is None:
        return Row(work, f"{rate:.1f} MS/s")
    return Row(work, f"{rate:.1f} MS/s", f"{wanted:g} MS/s", rate >= wanted)


def _ap(taped: Taped) -> Iterator[Row]:
    layout, testbed, ofdm = taped.layout, taped.testbed, taped.layout.ofdm
    sent_and_heard = layout.beacon.samples / ofdm.symbol_samples + layout.sum_symbols
    access = layout.blocks * testbed.access.symbols_per_block / ofdm.used
    measure_s = partial(frame_s, partial(taped.play_ap, emulating=False), repeats=1)
    measure_s()  # draws the access link
    samples = np.ones((testbed.aps.antennas, round(sent_and_heard + access), ofdm.size), "c8")
    row, own_s = _against_fft("an AP's frame", measure_s, [samples] * _FRAMES)
    yield row
    yield _sustained("an AP sustains", layout.period, own_s, 10)
    emulating = partial(taped.play_ap, emulating=True)
    yield _sustained("the same, emulating its access link", layout.period, frame_s(emulating))
    turnarounds_s = [emulating().turnarounds_s[-_STEADY:] for _ in range(10)]
    p99_ms, limit_ms = 1e3 * np.quantile(turnarounds_s, 0.99), 500 * testbed.frame.turnaround_s
    work = "beacon to burst, 99th percentile"
    yield Row(work, f"{p99_ms:.2f} ms", f"{limit_ms:g} ms", bool(p99_ms < limit_ms))


def _cpu(taped: Taped) -> Iterator[Row]:
    layout, testbed, ofdm = taped.layout, taped.testbed, taped.layout.ofdm
    work, loop_s = "the CPU, from samples to decisions", frame_s(taped.play_cpu)
    shape = (testbed.cpu.antennas, layout.sum_symbols, -1)
    symbols = [frame.samples[:, : layout.sum_samples].reshape(shape) for frame in taped.frames]
    bodies = [each[..., ofdm.prefix :] for each in symbols]
    row, own_s = _against_fft(work, partial(detection_s, taped, 1), bodies)
    yield row
    feedback = partial(detection_s, taped, 1, "receiver.feedback_passes=2")
    yield _against_fft("the same, with feedback", feedback, bodies)[0]
    yield Row("its beacon, probes and grants for 8 APs", f"{1e3 * loop_s:.2f} ms")
    yield _sustained("the CPU sustains, with both", layout.period, own_s + loop_s, 5)
    coded = Taped(load_config("sim-b210", ["access.code_rate=1/2"]), 30)
    yield _sustained("the same on a coded link", coded.layout.period, detection_s(coded) + loop_s)
    processor = Processor(taped.payload)
    all_s = best_time_s(lambda: [processor.process(frame).score for frame in taped.frames], 2)
    yield _sustained("the same, scoring every frame", layout.period, all_s / _FRAMES + loop_s)


def rows() -> Iterator[Row]:
    testbed = load_config("sim-b210")
    taped = Taped(testbed, _FRAMES)
    yield from _ap(taped)
    yield from _cpu(taped)
    layout = taped.layout
    share = layout.data_symbols * layout.ofdm.symbol_samples / layout.period
    yield Row("air time that carries statistics", f"{share:.0%}", "70%", share >= 0.7)
    start = time.perf_counter()
    speed = simulate(testbed, 300).air_time_s / (time.perf_counter() - start)
    yield Row("the whole of sim-b210", f"{speed:.2f} of real time", "0.2", speed >= 0.2)
