"""Membership, for APs and live users alike: who may join, who has gone, and who is awaited."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

from sdr.control.base import Peer
from sdr.control.messages import Farewell, Hello, Refusal, UserHello, Welcome
from sdr.identity import CPU, Node, Role
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.terms import differences, terms_of

_GONE_S = 0.5


@dataclass(eq=False)
class Member:
    node: Node
    peer: Peer
    heard_s: float
    rest_until_s: float = 0.0
    """It is not scheduled before this time, because something went wrong."""
    next_in: int = 1
    """The most frames from when it was heard to its next status, as it has promised."""
    missed_s: float = -math.inf
    """When the CPU last found that its status had not come in time."""
    contested_s: float = -math.inf
    """When another program began to ask for its id."""

    @cached_property
    def id(self) -> int:
        return self.node.id


_Member = TypeVar("_Member", bound=Member)


class Registry(Generic[_Member]):
    noun: ClassVar[str]
    _role: ClassVar[Role]
    _article: ClassVar[str]
    _event_prefix: ClassVar[str]
    _context: type[_Member]

    def __init__(self, cpu: CpuContext, session: int) -> None:
        self._cpu, self._testbed, self._events = cpu, cpu.testbed, cpu.events
        self._count = cpu.testbed.aps.count if self._role == "ap" else cpu.testbed.access.users
        self._fresh_s = self._gone_s = 0.0
        self._set_time_outs()
        cpu.dispatcher.on(Farewell, self._on_farewell)
        self._by_peer: dict[Peer, _Member] = {}
        self.session = session
        self.members: dict[int, _Member] = {}
        """In order of id."""
        self.departed: set[int] = set()
        """The ids that have left at some time."""
        self.progress_s = 0.0
        """When a node last joined, or otherwise came a step nearer to the sum."""

    @property
    def peers(self) -> Collection[Peer]:
        return self._by_peer.keys()

    def absent(self) -> list[int]:
        return [id_ for id_ in range(1, self._count + 1) if id_ not in self.members]

    def is_fresh(self, member: _Member) -> bool:
        """Whether it has reported within the last few frames."""
        return self._events.time_s - member.heard_s <= self._fresh_s

    def start_afresh(self, session: int) -> None:
        """Keep the members for a new session, but forget all that was measured of them."""
        self.session, self.progress_s = session, self._events.time_s
        self._enrol([self._context(m.node, m.peer, self.progress_s) for m in self.members.values()])
        self._cpu.hub.broadcast(self.peers, Welcome(session=session))

    def drop_silent(self) -> None:
        """Note who has missed a report, and remove those that have missed too many."""
        self._set_time_outs()
        now_s, period_s, turn = (
            self._events.time_s,
            self._cpu.layout.period_s,
            self._cpu.hub.turn_frames,
        )
        for member in list(self.members.values()):
            if (quiet_s := now_s - member.heard_s) > ((turn or member.next_in) - 0.5) * period_s:
                member.missed_s = now_s
                if quiet_s > self._gone_s:
                    self._remove(member, "has stopped answering")
                elif quiet_s > self._fresh_s:
                    self._note_stall(member)

    def _note_stall(self, member: _Member) -> None:
        """It has not reported for a few frames."""

    def _set_time_outs(self) -> None:
        cpu = self._cpu
        self._fresh_s = (
            1.5 + cpu.turn_frames
        ) * cpu.layout.period_s + cpu.testbed.control.latency_s
        self._gone_s = _GONE_S + 2 * self._fresh_s

    def _on_farewell(self, peer: Peer, _: Farewell) -> None:
        if member := self._by_peer.get(peer):
            self._remove(member, "has left")

    def _admit(self, peer: Peer, hello: Hello | UserHello) -> None:
        node, id_, now_s = hello.node, hello.node.id, self._events.time_s
        if hello.configuration != self._cpu.reconfiguration.id:
            self._cpu.hub.send(peer, self._cpu.reconfiguration)
            return
        if peer in self._by_peer:
            self._cpu.hub.send(peer, Welcome(session=self.session))
            return
        # An AP's terms depend on its id, so they cannot be compared if that is unknown.
        known, ap = 1 <= id_ <= self._count, id_ if self._role == "ap" else None
        ours = terms_of(self._testbed, ap if known else None) | self._cpu.payload_terms
        found = "; ".join(differences(ours, hello.terms, self.noun)[:4])
        if found and (known or ap is None):
            self._refuse(peer, node, f"{found[:1500]}; give every node the same config")
        elif not known:
            self._refuse(peer, CPU, f"the CPU has no {node}; its ids run from 1 to {self._count}")
        elif holder := self.members.get(id_):
            # If the id's holder goes on reporting, this is a duplicate. Otherwise it is a restart.
            if now_s - holder.contested_s > 4 * self._gone_s:
                holder.contested_s = now_s
            elif holder.heard_s - holder.contested_s > self._gone_s:
                holder.contested_s = -math.inf
                self._refuse(peer, node, f"another {node} is running; stop it, or use another --id")
        else:
            self._enrol([*self.members.values(), self._context(node, peer, now_s)])
            self.progress_s = now_s
            self._cpu.hub.send(peer, Welcome(session=self.session))
            self._cpu.hub.expect(peer)
            self._events.note(f"{self._event_prefix}joined", node, f"{node} has joined")
            if hello.bound:
                text = f"{node} keeps to its own {hello.bound[:100]}"
                self._events.note(f"{self._event_prefix}bound", node, text)

    def _enrol(self, members: list[_Member]) -> None:
        self.members = {member.id: member for member in sorted(members, key=lambda m: m.id)}
        self._by_peer = {member.peer: member for member in members}

    def _refuse(self, peer: Peer, node: Node, reason: str) -> None:
        self._cpu.hub.send(peer, Refusal(reason=reason))
        text = f"refused {self._article} {self.noun}: {reason}"
        self._events.warn(f"{self._event_prefix}refused", node, text)

    def _remove(self, member: _Member, how: str) -> None:
        del self.members[member.id], self._by_peer[member.peer]
        self._cpu.hub.release(member.peer)
        self.departed.add(member.id)
        self._events.note(f"{self._event_prefix}left", member.node, f"{member.node} {how}")
