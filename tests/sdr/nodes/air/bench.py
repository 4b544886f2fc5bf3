"""The real nodes in one process, with nothing between them but the simulated air."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from sdr.config import load_config, override
from sdr.control.factory import open_hub, open_link
from sdr.errors import AirsumError
from sdr.identity import CPU, Node
from sdr.nodes.air_control import dimensions_of
from sdr.nodes.ap.node import AccessPoint
from sdr.nodes.cpu.pipeline import run_cpu
from sdr.nodes.ue.node import UserEquipment
from sdr.payloads.cellfree.payload import CellFree
from sim_backend.air import Air
from tests.sdr.nodes.lab.bench import Life, Log, _Host, _Killed

SMALL = [
    "control.link=air",
    "control.downlink_symbols=6",
    "control.uplink_symbols=6",
    "aps.count=2",
    "aps.antennas=1",
    "cpu.antennas=1",
    "access.users=2",
    "access.symbols_per_block=4",
    "access.frames_per_drop=25",
    "access.ap_ring_m=0",
    "radio.sample_rate_hz=200e3",
    "frame.subcarriers=128",
    "frame.prefix_samples=16",
    "frame.data_symbols=8",
]


@dataclass
class Burst:
    node: Node
    time_s: float
    """When it was queued."""
    ticks: int
    samples: np.ndarray
    power_dbm: float
    """Of the samples that are not silent."""


class Bench:
    """`lives` are by node, as in `ap2=[Life(killed_s=1), Life(start_s=2)]`."""

    def __init__(self, *settings, **lives):
        self.testbed = load_config("sim-b210", [*SMALL, *settings])
        self.layout = CellFree(self.testbed).layout
        self.air, self.logs, self.bursts = Air(self.testbed), [], []
        self.on_hub = lambda hub: None
        self.jobs = {
            node: partial(self.be_node, node, *lives.get(node.key, [Life()]))
            for node in (*(Node("ap", ap) for ap in self.testbed.aps.ids), *self.testbed.live_users)
        }
        self._cpu_lives = lives.get("cpu", [Life()])
        self.air.tap(self._tap)

    def run(self, frames, then=lambda: None):
        """The last CPU's log. Its thread calls `then` while the APs are still running."""

        def cpu():
            self.be_cpu(CPU, frames, *self._cpu_lives)
            then()

        self.air.run({CPU: cpu} | self.jobs)
        return self.logs[-1] if self.logs else None

    def be_cpu(self, node, frames, *lives):
        for life in lives:
            with suppress(_Killed), self._start(node, life, open_hub) as hub:
                testbed = override(self.testbed, life.settings)
                self.on_hub(hub)
                self.logs.append(log := Log())
                with self.air.radio(node) as radio:
                    # Every run has the same beacon, so only its packets tell it from another.
                    host = _Host(self, radio, life)
                    run_cpu(testbed, CellFree(testbed), host, hub, frames, [log], session=1)

    def be_node(self, node, *lives):
        for life in lives:
            try:
                with suppress(_Killed), self._start(node, life, open_link) as link:
                    testbed, id_ = override(self.testbed, life.settings), life.claims or node.id
                    with self.air.radio(node) as radio:
                        host = _Host(self, radio, life)
                        if node.role == "ap":
                            AccessPoint(testbed, CellFree(testbed), id_, host, link).run()
                        else:
                            UserEquipment(testbed, id_, host, link).run()
            except AirsumError as error:
                life.error = error

    def replay(self, bursts, node=CPU):
        """Send these again, at their old spacing."""
        with self.air.radio(node) as radio:
            shift = radio.now() + self.layout.period - bursts[0].ticks
            for burst in bursts:
                radio.wait_until(burst.ticks + shift - self.layout.period)
                radio.transmit(burst.samples, burst.ticks + shift)
            radio.wait_until(radio.now() + 2 * self.layout.period)

    def sleep_until(self, time_s):
        self.air._scheduler.wait_until(time_s * self.testbed.radio.sample_rate_hz)

    def sent(self, key, from_s=0, to_s=math.inf):
        return [b for b in self.bursts if b.node.key == key and from_s <= b.time_s < to_s]

    def is_control(self, burst):
        symbols = 1 + self.testbed.control.uplink_symbols
        return (
            burst.samples.shape[1]
            == self.layout.lead_in + symbols * self.layout.ofdm.symbol_samples
        )

    def _start(self, node, life, open_end):
        self.sleep_until(life.start_s)
        testbed = override(self.testbed, life.settings)
        dimensions = dimensions_of(testbed, CellFree(testbed).layout)
        return open_end(testbed, dimensions, f"{node} {life.start_s}".encode())

    def _tap(self, node, samples, ticks, full_scale_dbm):
        powers = np.sum(np.abs(samples) ** 2, axis=0)
        power_dbm = full_scale_dbm + 10 * np.log10(powers[powers > 0].mean())
        self.bursts.append(Burst(node, self.air.time_s, ticks, samples, power_dbm))
