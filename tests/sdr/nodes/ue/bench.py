"""Live users in one process and in virtual time, on hosts that start late or die."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from sdr.config import load_config, override
from sdr.control.base import Link
from sdr.control.local import LocalHub
from sdr.errors import AirsumError
from sdr.identity import CPU, Node
from sdr.nodes.ap.node import AccessPoint
from sdr.nodes.cpu.pipeline import run_cpu
from sdr.nodes.ue.node import UserEquipment
from sdr.payloads.cellfree.file_transfer.outgoing import OutgoingFile
from sdr.payloads.cellfree.payload import CellFree
from sdr.phy.lead_in import lead_in_samples
from sdr.results import Observer
from sim_backend.air import Air

# Few samples, but a frame about as long as the default's.
SMALL = [
    "access.source=live",
    "access.users=2",
    "access.symbols_per_block=8",
    "access.snr_db=6",
    "aps.count=3",
    "cpu.antennas=2",
    "ota.streams=1",
    "radio.sample_rate_hz=200e3",
    "frame.subcarriers=128",
    "frame.prefix_samples=16",
    "frame.data_symbols=10",
    "frame.latency_samples=330",
]
CODED = ["access.code_rate=1/2", "access.code_length=648"]


@dataclass
class Life:
    """One run of a user's program, in air time."""

    start_s: float = 0
    killed_s: float = math.inf
    outgoing: OutgoingFile | None = None
    settings: tuple = ()
    claims: int = 0
    """An id other than its radio's."""
    error: AirsumError | None = None
    returned: bool = False


class _Killed(BaseException):
    pass


class _Link(Link):
    """It passes what `passes(message)` lets through, and dies with its program."""

    def __init__(self, bench, killed_s=math.inf):
        self._bench, self._link, self._killed_s = bench, bench.hub.link(), killed_s

    def send(self, message):
        if self._bench.air.time_s < self._killed_s and self._bench.passes(message):
            self._link.send(message)

    def poll(self):
        if self._bench.air.time_s >= self._killed_s:
            raise _Killed
        return [message for message in self._link.poll() if self._bench.passes(message)]


class Bench(Observer):
    """`lives` are by user, as in `ue2=[Life(killed_s=1), Life(start_s=2)]`."""

    def __init__(self, *settings, passes=lambda message: True, **lives):
        self.testbed = load_config("sim-b210", [*SMALL, *settings])
        self.air, self.hub, self.passes, self._lives = Air(self.testbed), LocalHub(), passes, lives
        self.events, self.results = [], []
        self.bursts = []
        """The user, air time and mean power in dBm of each call to transmit."""
        self.air.tap(self._tap)

    def run(self, frames, linger_s=0):
        jobs = {CPU: partial(self._cpu, frames, linger_s)}
        jobs |= {Node("ap", ap): partial(self._ap, ap) for ap in self.testbed.aps.ids}
        jobs |= {node: partial(self._user, node) for node in self.testbed.live_users}
        self.air.run(jobs)
        return self

    def on_event(self, event):
        self.events.append(event)

    def on_result(self, result):
        self.results.append(result)

    def said(self, kind):
        return [event.text for event in self.events if event.kind == kind]

    def ser(self, user, from_s=0, to_s=math.inf):
        wrong = [
            result.decisions.labels[:, user - 1] != slot.labels[:, slot.users.index(user)]
            for result in self.results
            if user in (slot := result.frame.slot).users and from_s <= result.frame.time_s < to_s
        ]
        assert wrong
        return np.mean(wrong)

    def _tap(self, node, samples, start_ticks, full_scale_dbm):
        if node.role == "ue":
            sent = samples[:, lead_in_samples(self.testbed) :]
            power_dbm = full_scale_dbm + 10 * np.log10(np.mean(np.abs(sent) ** 2))
            self.bursts.append((node.id, self.air.time_s, power_dbm))

    def _sleep_until(self, time_s):
        self.air._scheduler.wait_until(time_s * self.testbed.radio.sample_rate_hz)

    def _cpu(self, frames, linger_s):
        with self.air.radio(CPU) as radio:
            self.summary = run_cpu(
                self.testbed, CellFree(self.testbed), radio, self.hub, frames, [self], session=1
            )
        self.ended_s = self.air.time_s
        self._sleep_until(self.ended_s + linger_s)

    def _ap(self, ap):
        with self.air.radio(Node("ap", ap)) as radio:
            AccessPoint(self.testbed, CellFree(self.testbed), ap, radio, _Link(self)).run()

    def _user(self, node):
        for life in self._lives.get(f"ue{node.id}", [Life()]):
            self._sleep_until(life.start_s)
            testbed, link = override(self.testbed, life.settings), _Link(self, life.killed_s)
            try:
                with suppress(_Killed), self.air.radio(node) as radio:
                    UserEquipment(testbed, life.claims or node.id, radio, link, life.outgoing).run()
                    life.returned = True
            except AirsumError as error:
                life.error = error
