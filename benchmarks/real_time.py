"""The highest sample rate at which a node keeps up with a radio that is paced by the wall clock.

For each rate a run of `sim-b210` is taped, and played to one node in real time. A window is handed
over when its last sample would have arrived. A burst is late if it is queued within the radio's
lead time of its start. The CPU runs whole, with its threads, its verdict and its run folder. A node
keeps up if under 1 % of its frames are late or skipped, in the middle one of three plays.

A node on tape cannot drop a frame to catch up, so the count errs on the high side. A driver's own
time and the sockets' are not included. Run this on an idle computer.
"""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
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

_RATES_MS_S = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40)
_FRAMES, _MOST_LOST = 300, 0.01
_DATA_SYMBOLS = (40, 320)


class PacedPlayer(Player):
    """Its clock starts with the first window that is asked for."""

    def __init__(self, radio: Any, tape: Any) -> None:
        super().__init__(radio, tape)
        self._origin_s: float | None = None
        self.bursts_late: list[bool] = []

    def receive(self, *window: int) -> Any:
        self.wait_until(sum(window))
        return super().receive(*window)

    def wait_until(self, *ticks: Any) -> None:
        due_s = ticks[0] / self.settings.sample_rate_hz
        if self._origin_s is None or not self.bursts_late:
            self._origin_s = time.perf_counter() - due_s
        time.sleep(max(self._origin_s + due_s - time.perf_counter(), 0))

    def transmit(self, *burst: Any) -> None:
        last_s = (burst[1] - self.capabilities.lead_ticks) / self.settings.sample_rate_hz
        self.bursts_late.append(
            bool(self._origin_s and time.perf_counter() > self._origin_s + last_s)
        )

    @property
    def late(self) -> int:
        """Of the bursts in the frames with a sum. Those of the start-up are sent again."""
        return sum(self.bursts_late[-_FRAMES:])


def _ap(taped: Taped, emulating: bool) -> tuple[float, str]:
    return taped.play_ap(emulating=emulating, kind=PacedPlayer).late / _FRAMES, ""


def _cpu(taped: Taped) -> tuple[float, str]:
    testbed, summary, processor = taped.testbed, Summary(simulated=False), Processor(taped.payload)
    with tempfile.TemporaryDirectory() as folder, RunWriter(testbed, _FRAMES, Path(folder)) as run:
        player, loop = taped.cpu(PacedPlayer)
        process_all(loop, processor, summary, [Health(testbed), run], real_time=True)
    scored = _FRAMES - summary.frames_dropped - summary.frames_skipped - summary.frames_unscored
    return (player.late + summary.frames_skipped) / _FRAMES, f", scoring {scored / _FRAMES:.0%}"


def _highest_rates(data_symbols: int) -> Iterator[Row]:
    running: dict[str, Callable[[Taped], tuple[float, str]]] = {
        "An AP": partial(_ap, emulating=False),
        "An AP that emulates its access link": partial(_ap, emulating=True),
        "The CPU": _cpu,
    }
    found = dict.fromkeys(running, "none")
    for rate in _RATES_MS_S:
        settings = [f"radio.sample_rate_hz={rate}e6", f"frame.data_symbols={data_symbols}"]
        if rate * 16 < data_symbols:  # Its frames would last longer than the shipped ones.
            continue
        taped = Taped(load_config("sim-b210", settings), _FRAMES)
        taped.play_ap(emulating=False)  # draws the access link
        for name, play in list(running.items()):
            lost, detail = statistics.median_low(play(taped) for _ in range(3))
            if lost < _MOST_LOST:
                found[name] = f"{rate} MS/s{detail}"
            else:
                found[name] += f"; at {rate} MS/s it loses {min(lost, 1):.0%}"
                del running[name]
        if not running:
            break
    for name, measured in found.items():
        yield Row(f"{name}, with {data_symbols} data symbols in a frame", measured)


def rows() -> Iterator[Row]:
    shorten_gil_interval()  # as both drivers do
    for data_symbols in _DATA_SYMBOLS:
        yield from _highest_rates(data_symbols)
