"""Which frames may hold a burst that left at the wrong time.

A radio without timestamps plays a block whenever it gets it. If its host stalls with one in hand,
that block lands in a later frame, and the node can say so only afterwards.
"""

from collections import deque
from dataclasses import dataclass

from sdr.config.testbed import members_of
from sdr.control.base import Peer
from sdr.control.messages import Farewell, Hello, Status, UserHello, UserStatus
from sdr.identity import Node
from sdr.nodes.cpu.ap_registry import ApRegistry
from sdr.nodes.cpu.context import CpuContext

_REPORT_FRAMES = 2.5
_SPANS_KEPT = 64  # far more than can fall within the pipeline


@dataclass
class _Sender:
    peer: Peer
    strays: int
    heard_s: float


class StrayBurstMonitor:
    """It keeps its own list of nodes, because one may wake and send after the CPU gave up on it."""

    def __init__(self, cpu: CpuContext, aps: ApRegistry) -> None:
        testbed, self._aps, self._events = cpu.testbed, aps, cpu.events
        self._cpu, self._latency_s = cpu, testbed.control.latency_s
        # A block ends within a quarter of the lead time, and the CPU's clock may lag by as much.
        self._reach_s = testbed.frame.turnaround_s / 2
        self._nodes: dict[Peer, Node] = {}
        self._senders: dict[Node, _Sender] = {}
        self._spans_s: deque[tuple[float, float, Node]] = deque(maxlen=_SPANS_KEPT)
        self._polled_s = 0.0
        self._known = set(members_of(testbed))
        cpu.dispatcher.on(Farewell, self._on_farewell)
        for hello, status in ((Hello, Status), (UserHello, UserStatus)):
            cpu.dispatcher.on(hello, self._on_hello)
            cpu.dispatcher.on(status, self._on_status)

    @property
    def wait_s(self) -> float:
        """The longest that a frame waits for a report, and so how far back a report reaches."""
        cpu = self._cpu
        return (
            _REPORT_FRAMES + cpu.layout.control_frames + cpu.hub.turn_frames
        ) * cpu.layout.period_s

    def _on_hello(self, peer: Peer, hello: Hello | UserHello) -> None:
        if hello.node in self._known:
            self._nodes[peer] = hello.node

    def _on_farewell(self, peer: Peer, _: Farewell) -> None:
        self._nodes.pop(peer, None)
        self._senders = {node: each for node, each in self._senders.items() if each.peer != peer}

    def note_dispatch(self) -> None:
        """Every message that came before now has been read."""
        self._polled_s = self._events.time_s

    def have_reported(self, end_s: float) -> bool:
        """Whether every node that could have strayed before this time has been heard since."""
        return all(each.heard_s > end_s + self._latency_s for each in self._senders.values())

    def reason_to_drop(self, start_s: float, end_s: float) -> str:
        """Why what was on the air between these times cannot be trusted, or empty."""
        for first_s, last_s, node in self._spans_s:
            if start_s < last_s and first_s < end_s:
                return f"{node} may have sent at the wrong time"
        return ""

    def _on_status(self, peer: Peer, status: Status | UserStatus) -> None:
        if peer not in self._nodes:
            return
        node, now_s = self._nodes[peer], self._events.time_s
        if node in self._senders and self._senders[node].peer != peer:
            del self._senders[node]  # its program was started again
        if status.strays is None or not self._fits(node, status):
            return
        sender = self._senders.setdefault(node, _Sender(peer, status.strays, now_s))
        sender.heard_s = self._polled_s  # it may have come just after the last poll
        if status.strays > sender.strays:
            sender.strays = status.strays
            self._spans_s.append((self._polled_s - self.wait_s, now_s + self._reach_s, node))

    def _fits(self, node: Node, status: Status | UserStatus) -> bool:
        if isinstance(status, UserStatus):
            return node.role == "ue"
        return node.role == "ap" and self._aps.fits(node.id, status)
