"""The highest sample rate at which a node keeps up with a radio that is paced by the wall clock.

For each rate a run of `sim-b210` is taped, and played to one node in real time. A window is handed
over when its last sample would have arrived. A burst is late if it is queued within the radio's
lead time of its start. The CPU runs whole, with its threads, its verdict and its run folder. A node
keeps up if under 1 % of its frames are late or skipped, in the middle one of five plays.

A driver's own time and the sockets' are not included. Run this on an idle computer.
"""

import gc
import math
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.common.measure import Row
from benchmarks.common.playback import Player, Taped
from sdr.config import load_config
from sdr.drivers.threads import shorten_gil_interval
from sdr.monitoring.health.observer import Health
from sdr.nodes.cpu.pipeline import process_all
from sdr.nodes.cpu.processor import Processor
from sdr.results import Summary
from sdr.runs.writer import RunWriter

_FRAMES, _PLAYS, _MOST_LOST = 300, 5, 0.01
_LONG = ("frame.data_symbols=640", "frame.turnaround_s=0.015")
_CASES = {
    "the shipped frame": ((), (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20)),
    "long frames": (_LONG, (8, 10, 12, 15, 20, 25, 30, 40)),
}


class PacedPlayer(Player):
    """It is paced from the first frame with a sum, as a slow start-up is simply repeated."""

    def __init__(self, radio: Any, tape: Any, period_s: float, unpaced: int) -> None:
        super().__init__(radio, tape)
        self._period_s, self._unpaced = period_s, unpaced
        self._origin_s = math.nan
        self.late = 0

    def receive(self, *window: int) -> Any:
        self.wait_until(sum(window))
        return super().receive(*window)

    def wait_until(self, *ticks: Any) -> None:
        due_s = ticks[0] / self.settings.sample_rate_hz
        if self._unpaced > 0 or math.isnan(self._origin_s):
            self._origin_s = time.perf_counter() - due_s
        time.sleep(max(self._origin_s + due_s - time.perf_counter(), 0))

    def transmit(self, *burst: Any) -> None:
        self._unpaced -= 1
        last_s = (burst[1] - self.capabilities.lead_ticks) / self.settings.sample_rate_hz
        behind_s = time.perf_counter() - self._origin_s - last_s
        if self._unpaced < 0 and behind_s > 0:
            # A node gives up the frames that it is too late for, and goes on with the next.
            missed = math.ceil(behind_s / self._period_s)
            self.late += missed
            self._origin_s += missed * self._period_s


def _paced(taped: Taped, unpaced: Player) -> Any:
    """A kind of player whose last `_FRAMES` bursts are paced."""
    return partial(PacedPlayer, period_s=taped.layout.period_s, unpaced=unpaced.bursts - _FRAMES)


def _ap(taped: Taped, emulating: bool) -> Callable[[], tuple[float, str]]:
    kind = _paced(taped, taped.play_ap(emulating=False))
    return lambda: (taped.play_ap(emulating=emulating, kind=kind).late / _FRAMES, "")


def _cpu(taped: Taped) -> Callable[[], tuple[float, str]]:
    return partial(_play_cpu, taped, _paced(taped, taped.play_cpu()))


def _play_cpu(taped: Taped, kind: Any) -> tuple[float, str]:
    testbed, summary, processor = taped.testbed, Summary(simulated=False), Processor(taped.payload)
    with tempfile.TemporaryDirectory() as folder, RunWriter(testbed, _FRAMES, Path(folder)) as run:
        player, loop = taped.cpu(kind)
        process_all(loop, processor, summary, [Health(testbed), run], real_time=True)
    scored = _FRAMES - summary.frames_dropped - summary.frames_skipped - summary.frames_unscored
    return (player.late + summary.frames_skipped) / _FRAMES, f", scoring {scored / _FRAMES:.0%}"


def _highest_rates(case: str, settings: Sequence[str], rates: Sequence[int]) -> Iterator[Row]:
    running: dict[str, Callable[[Taped], Callable[[], tuple[float, str]]]] = {
        "An AP": partial(_ap, emulating=False),
        "An AP that emulates its access link": partial(_ap, emulating=True),
        "The CPU": _cpu,
    }
    found = dict.fromkeys(running, "none")
    for rate in rates:
        testbed = load_config("sim-b210", [f"radio.sample_rate_hz={rate}e6", *settings])
        taped = Taped(testbed, _FRAMES)
        gc.collect()  # frees the tape of the rate before
        for name, prepare in list(running.items()):
            play = prepare(taped)
            lost, detail = statistics.median_low(play() for _ in range(_PLAYS))
            if lost < _MOST_LOST:
                found[name] = f"{rate} MS/s{detail}"
            else:
                found[name] += f"; at {rate} MS/s it loses {min(lost, 1):.0%}"
                del running[name]
        if not running:
            break
    for name, measured in found.items():
        yield Row(f"{name}, with {case}", measured)


def rows() -> Iterator[Row]:
    shorten_gil_interval()  # as both drivers do
    for case, (settings, rates) in _CASES.items():
        yield from _highest_rates(case, settings, rates)
