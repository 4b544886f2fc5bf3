"""Which frames may hold a burst that left at the wrong time.

A radio without timestamps plays a block whenever it gets it. If its host stalls with one in hand,
that block lands in a later frame, and the node can say so only afterwards.
"""

from collections import deque
from dataclasses import dataclass

from sdr.config import Testbed
from sdr.control.base import Hub, Peer
from sdr.control.messages import Farewell, Hello, Status, ToAp, ToCpu, UserHello, UserStatus
from sdr.identity import Node
from sdr.nodes.cpu.ap_registry import fits
from sdr.nodes.cpu.event_log import EventLog
from sdr.phy.layout import Layout

_SPANS_KEPT = 64  # far more than can fall within the pipeline


@dataclass
class _Sender:
    peer: Peer
    strays: int
    heard_s: float


class StrayBurstMonitor:
    """It reads the hub's messages on their way, since a node may wake after it was given up.

    `wait_s` is the longest that a frame waits for a report, and so how far back a report reaches.
    """

    def __init__(
        self, testbed: Testbed, layout: Layout, hub: Hub, journal: EventLog, wait_s: float
    ) -> None:
        self._layout, self._hub, self._journal = layout, hub, journal
        self._antennas, self._cpu_antennas = testbed.ap_antennas, testbed.cpu.antennas
        self._latency_s, self._wait_s = testbed.control.latency_s, wait_s
        # A block ends within a quarter of the lead time, and the CPU's clock may lag by as much.
        self._reach_s = testbed.frame.turnaround_s / 2
        self._nodes: dict[Peer, Node] = {}
        self._senders: dict[Node, _Sender] = {}
        self._spans_s: deque[tuple[float, float, Node]] = deque(maxlen=_SPANS_KEPT)
        self._polled_s = 0.0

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
        self._polled_s = self._journal.time_s
        return messages

    def have_reported(self, end_s: float) -> bool:
        """Whether every node that could have strayed before this time has been heard since."""
        return all(each.heard_s > end_s + self._latency_s for each in self._senders.values())

    def doubt(self, start_s: float, end_s: float) -> str:
        """Why what was on the air between these times cannot be trusted, or empty."""
        for first_s, last_s, node in self._spans_s:
            if start_s < last_s and first_s < end_s:
                return f"{node} may have sent at the wrong time"
        return ""

    def _take(self, peer: Peer, status: Status | UserStatus) -> None:
        node, now_s = self._nodes[peer], self._journal.time_s
        if node in self._senders and self._senders[node].peer != peer:
            del self._senders[node]  # its program was started again
        if status.strays is None or not self._fits(node, status):
            return
        sender = self._senders.setdefault(node, _Sender(peer, status.strays, now_s))
        sender.heard_s = self._polled_s  # it may have come just after the last poll
        if status.strays > sender.strays:
            sender.strays = status.strays
            self._spans_s.append((self._polled_s - self._wait_s, now_s + self._reach_s, node))

    def _fits(self, node: Node, status: Status | UserStatus) -> bool:
        if isinstance(status, UserStatus):
            return node.role == "ue"
        antennas = self._antennas[node.id - 1] if node.role == "ap" else 0
        return fits(status, self._layout, antennas, self._cpu_antennas)
