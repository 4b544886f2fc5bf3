"""The two ends of the control channel, and a channel within one process.

No call blocks, and delivery is not promised.
"""

from collections import deque
from typing import Protocol

from sdr.control.messages import ToAp, ToCpu

Peer = bytes
"""Tells one run of a node's program from any other, whatever id it claims."""

_BACKLOG = 256


class Hub(Protocol):
    """The CPU's end."""

    def send(self, peer: Peer, message: ToAp) -> None: ...

    def poll(self) -> list[tuple[Peer, ToCpu]]:
        """All that has arrived since the last call."""


class Link(Protocol):
    """An AP's or a live user's end."""

    def send(self, message: ToCpu) -> None: ...

    def poll(self) -> list[ToAp]:
        """All that has arrived since the last call."""


class LocalHub:
    """A hub whose links are in this process."""

    def __init__(self) -> None:
        self._inbox: deque[tuple[Peer, ToCpu]] = deque()
        self._outboxes: dict[Peer, deque[ToAp]] = {}

    def link(self) -> Link:
        peer = str(len(self._outboxes)).encode()
        self._outboxes[peer] = deque(maxlen=_BACKLOG)
        return _LocalLink(peer, self._inbox, self._outboxes[peer])

    def send(self, peer: Peer, message: ToAp) -> None:
        self._outboxes[peer].append(message)

    def poll(self) -> list[tuple[Peer, ToCpu]]:
        return [self._inbox.popleft() for _ in range(len(self._inbox))]


class _LocalLink:
    def __init__(self, peer: Peer, to_cpu: deque[tuple[Peer, ToCpu]], to_ap: deque[ToAp]) -> None:
        self._peer, self._to_cpu, self._to_ap = peer, to_cpu, to_ap

    def send(self, message: ToCpu) -> None:
        self._to_cpu.append((self._peer, message))

    def poll(self) -> list[ToAp]:
        return [self._to_ap.popleft() for _ in range(len(self._to_ap))]
