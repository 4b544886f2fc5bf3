"""Runs a node as `python -m` would, and writes down what its emulated Pluto really did.

    python -m tests.bench.watched_host sdr.run_ap --id 1 ...

SIGUSR1 stalls the host for 100 ms of air time. Each line of `NODE.jsonl` is one of:

    ["origin", ticks]        the node's first burst
    ["heard", ticks, air_s]  when the first sample was taken, and the first after each gap
    ["late", air_s, air_s]   the span of a block that was sent to a starved converter
"""

import json
import runpy
import signal
import sys
from pathlib import Path

import numpy as np

from sdr.drivers.pluto import marker
from sdr.identity import CPU
from sdr.payloads.cellfree.payload import CellFree
from sim_backend.pluto import stand_in
from tests.sdr.drivers.pluto.bench import watch_reception

STALL_S = 0.1
RATE_HZ = 1e6
_stalls = []


class WatchedPluto(stand_in.PlutoStandIn):
    def __init__(self, air, testbed, node):
        super().__init__(air, testbed, node)
        self._air = air

    def open_radio(self):
        driver = super().open_radio()
        self._kept = watch_reception(self)
        self._note_first_burst(driver)
        self._note_late_blocks()
        return driver

    def step(self, patient=True):
        if _stalls:
            self.stall(_stalls.pop())
        super().step(patient)

    def _step(self, patient):
        kept, block = self._kept, self._converters.step_ticks
        count = len(kept)
        super()._step(patient)
        if len(kept) > count and (not count or kept[-1] - kept[-2] != block):
            self._note("heard", count * block, self._air_s(kept[-1]))

    def _note_first_burst(self, driver):
        def first(samples, start_ticks):
            del driver.transmit
            self._note("origin", start_ticks)
            driver.transmit(samples, start_ticks)

        driver.transmit = first

    def _note_late_blocks(self):
        """From a starvation until the next marker, the driver cannot know when anything leaves."""
        converters, transmit = self._converters, self._radio.transmit
        send, self._timed = converters._send, False

        def watched_send(buffer, count):
            self._timed &= buffer is not None
            send(buffer, count)

        def watched_transmit(samples, start_ticks):
            [sent] = np.nonzero(samples[0])
            self._timed |= len(sent) == marker.LENGTH and np.ptp(np.abs(samples[0, sent])) < 1e-6
            if not self._timed:
                self._note("late", *(self._air_s(start_ticks + int(n)) for n in sent[[0, -1]]))
            transmit(samples, start_ticks)

        converters._send, self._radio.transmit = watched_send, watched_transmit

    def _air_s(self, ticks):
        radio = self._radio
        ahead_ticks = ticks - radio.now()
        return self._air.time_s + ahead_ticks / radio.settings.sample_rate_hz

    def _note(self, *line):
        with Path(f"{self._node.key}.jsonl").open("a") as file:
            print(json.dumps(line), file=file)


def read_notes(folder, node, kind):
    lines = map(json.loads, (folder / f"{node.key}.jsonl").read_text().splitlines())
    return [values for found, *values in lines if found == kind]


def uplink_ticks(testbed, times_s, notes):
    """Each frame's first tick on the CPU's radio, and the tick after it."""
    layout, [[origin]] = CellFree(testbed).layout, notes(CPU, "origin")
    ends = origin + np.rint(np.array(times_s) * layout.sample_rate_hz)
    return ends - layout.uplink_samples, ends


def slot_ticks(testbed, numbers, notes):
    """The same for the access slots of these frames."""
    layout, [[origin]] = CellFree(testbed).layout, notes(CPU, "origin")
    starts = origin + np.array(numbers) * layout.period + layout.access_start
    return starts, starts + layout.access_samples


def hit_by(node, starts, ends, notes):
    """Whether a late block of this node landed in each of these spans of the CPU's ticks."""
    ticks, air_s = np.transpose(notes(CPU, "heard"))
    gap = np.searchsorted(ticks, starts, "right") - 1
    starts_s, ends_s = (air_s[gap] + (each - ticks[gap]) / RATE_HZ for each in (starts, ends))
    hit = np.zeros(len(starts), bool)
    for first_s, last_s in notes(node, "late"):
        hit |= (starts_s < last_s) & (first_s < ends_s)
    return hit


if __name__ == "__main__":
    stand_in.PlutoStandIn = WatchedPluto
    signal.signal(signal.SIGUSR1, lambda *_: _stalls.append(STALL_S))
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
