"""Telling the nodes of a campaign's next point, when control goes by air.

A node can hear only a frame that it knows. So before each point the CPU sends the frame of the
nodes' own config, with nothing but control in it. When all have the new settings, they switch over.
"""

import secrets
from collections.abc import Callable

from msgspec.structs import replace

from sdr.config.testbed import members_of
from sdr.control.base import Peer
from sdr.control.messages import Hello, ReconfigurationReply, Switchover, UserHello
from sdr.errors import InputError
from sdr.identity import Node
from sdr.nodes.cpu.beacons import Beacons
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.wait import Wait
from sdr.phy.beacon import SESSIONS
from sdr.phy.layout import power_budget
from sdr.radio import Radio

_SWITCHOVERS = 8  # Nobody answers one, so it is repeated.


def raise_objection(cpu: CpuContext, reply: ReconfigurationReply) -> None:
    if reply.problem and reply.id == cpu.reconfiguration.id != 0:
        raise InputError(reply.problem)


class Briefing:
    """`cpu` is of the nodes' own config, and holds the point's reconfiguration."""

    def __init__(self, cpu: CpuContext, radio: Radio) -> None:
        self._cpu, self._radio, self._beacons = cpu, radio, Beacons(cpu, radio)
        testbed = cpu.testbed
        self._session = secrets.randbelow(SESSIONS)
        self._power = power_budget(testbed, radio.settings)
        self._wanted = set(members_of(testbed))
        self._nodes: dict[Peer, Node] = {}
        self._ready: set[Peer] = set()
        cpu.dispatcher.on(Hello, self._on_hello)
        cpu.dispatcher.on(UserHello, self._on_hello)
        cpu.dispatcher.on(ReconfigurationReply, self._on_reply)

    def run(self, watchdog: Callable[[], None], more_s: float) -> set[Node]:
        """Wait for the nodes `more_s` longer than a run would, and give those that were told."""
        cpu = self._cpu
        self._beacons.start()
        cpu.wait = Wait(cpu.testbed.control.start_wait_s + more_s, cpu.events)
        while self._told() != self._wanted and not cpu.wait.is_over():
            self._let_a_frame_pass()
            watchdog()
        told = self._told()
        for _ in range(_SWITCHOVERS):
            cpu.hub.broadcast(self._ready, Switchover(id=cpu.reconfiguration.id))
            self._let_a_frame_pass()
        return told

    def _told(self) -> set[Node]:
        return {self._nodes[peer] for peer in self._ready} & self._wanted

    def _let_a_frame_pass(self) -> None:
        cpu, beacons, radio = self._cpu, self._beacons, self._radio
        assert beacons.modem
        for frame in beacons.take_due():
            beacons.send(self._session, frame, self._power)
            cpu.wait.air_time_s += cpu.layout.period_s
        beacons.modem.read_slots(cpu.origin, beacons.due_ticks)
        radio.wait_until(max(beacons.due_ticks, radio.now() + 1))
        radio.finished_bursts()
        cpu.dispatcher.dispatch()

    def _on_hello(self, peer: Peer, hello: Hello | UserHello) -> None:
        self._nodes[peer] = hello.node
        if peer not in self._ready:
            self._cpu.hub.send(peer, replace(self._cpu.reconfiguration, deferred=True))
            self._cpu.hub.expect(peer)

    def _on_reply(self, peer: Peer, reply: ReconfigurationReply) -> None:
        raise_objection(self._cpu, reply)
        if peer in self._nodes and reply.id == self._cpu.reconfiguration.id:
            self._ready.add(peer)
