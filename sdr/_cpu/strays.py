"""Which frames may hold a burst that left at the wrong time.

A radio without timestamps plays a block whenever it gets it. If its host stalls with one in hand,
that block lands in a later frame, and the node can say so only afterwards.
"""

import math
from dataclasses import dataclass

from sdr._control.channel import Hub, Peer
from sdr._control.messages import Farewell, Hello, Status, ToAp, ToCpu, UserHello, UserStatus
from sdr._cpu.journal import Journal
from sdr._cpu.roster import fits
from sdr._frame.layout import Layout
from sdr.config import Testbed
from sdr.identity import Node


@dataclass
class _Sender:
    peer: Peer
    strays: int
    heard_s: float


class StrayWatch:
    """It reads the hub's messages on their way, since a node may wake after it was given up."""

    def __init__(self, testbed: Testbed, layout: Layout, hub: Hub, journal: Journal) -> None:
        self._layout, self._hub, self._journal = layout, hub, journal
        self._antennas, self._cpu_antennas = testbed.ap_antennas, testbed.cpu.antennas
        self._latency_s = testbed.control.latency_s
        # A block ends within a quarter of the lead time, and the CPU's clock may lag by as much.
        self._reach_s = testbed.frame.turnaround_s / 2
        self._nodes: dict[Peer, Node] = {}
        self._senders: dict[Node, _Sender] = {}
        self._until_s, self._reason = -math.inf, ""

    def send(self, peer: Peer, message: ToAp) -> None:
        self._hub.send(peer, message)

    def poll(self) -> list[tuple[Peer, ToCpu]]:
        messages = self._hub.poll()
        for peer, message in messages:
            if isinstance(message, Hello) and 1 <= message.ap <= len(self._antennas):
                self._nodes[peer] = Node("ap", message.ap)
            elif isinstance(message, UserHello):
                self._nodes[peer] = Node("ue", message.user)
            elif peer not in self._nodes:
                continue
            elif isinstance(message, Status | UserStatus):
                self._take(peer, message)
            elif isinstance(message, Farewell):
                del self._nodes[peer]
                self._senders = {n: each for n, each in self._senders.items() if each.peer != peer}
        return messages

    def have_reported(self, end_s: float) -> bool:
        """Whether every node that could have strayed before this time has been heard since."""
        return all(each.heard_s > end_s + self._latency_s for each in self._senders.values())

    def doubt(self, start_s: float) -> str:
        """Why a frame that has waited until now cannot be trusted, or empty."""
        return self._reason if start_s < self._until_s else ""

    def _take(self, peer: Peer, status: Status | UserStatus) -> None:
        node, now_s = self._nodes[peer], self._journal.time_s
        if node in self._senders and self._senders[node].peer != peer:
            del self._senders[node]  # its program was started again
        if status.strays is None or not self._fits(node, status):
            return
        sender = self._senders.setdefault(node, _Sender(peer, status.strays, now_s))
        sender.heard_s = now_s
        if status.strays > sender.strays:
            sender.strays, self._until_s = status.strays, now_s + self._reach_s
            self._reason = f"{node} may have sent at the wrong time"

    def _fits(self, node: Node, status: Status | UserStatus) -> bool:
        if isinstance(status, UserStatus):
            return node.role == "ue"
        antennas = self._antennas[node.id - 1] if node.role == "ap" else 0
        return fits(status, self._layout, antennas, self._cpu_antennas)
