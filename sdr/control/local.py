"""A control channel within one process."""

from collections import deque
from collections.abc import Callable, Collection
from typing import Generic, TypeVar

from sdr.control.base import Hub, Link, Peer
from sdr.control.codec import encode
from sdr.control.messages import ToAp, ToCpu

_BACKLOG = 4096  # at a node that does not read; enough for a second of the fastest frames
_ROUNDING_S = 1e-10

_Item = TypeVar("_Item")


class _DelayLine(Generic[_Item]):
    def __init__(self, delay_s: float, now_s: Callable[[], float], most: int | None) -> None:
        self._delay_s, self._now_s = delay_s, now_s
        self._items: deque[tuple[float, _Item]] = deque(maxlen=most)

    def put(self, item: _Item) -> None:
        self._items.append((self._now_s() + self._delay_s, item))

    def take(self) -> list[_Item]:
        arrived, now_s = [], self._now_s() + _ROUNDING_S
        while self._items and self._items[0][0] <= now_s:
            arrived.append(self._items.popleft()[1])
        return arrived


class LocalHub(Hub):
    """Messages arrive in order, `delay_s` after they were sent. They count as on a network."""

    def __init__(self, delay_s: float = 0.0, now_s: Callable[[], float] = float) -> None:
        super().__init__()
        self._delay_s, self._now_s = delay_s, now_s
        self._inbox: _DelayLine[tuple[Peer, ToCpu]] = _DelayLine(delay_s, now_s, None)
        self._outboxes: dict[Peer, _DelayLine[ToAp]] = {}

    def link(self) -> Link:
        peer = str(len(self._outboxes)).encode()
        self._outboxes[peer] = _DelayLine(self._delay_s, self._now_s, _BACKLOG)
        return _LocalLink(peer, self._inbox, self._outboxes[peer])

    def send(self, peer: Peer, message: ToAp) -> None:
        self.broadcast([peer], message)

    def broadcast(self, peers: Collection[Peer], message: ToAp) -> None:
        self.traffic.count(message, len(peers) * len(encode(b"", message)))
        for peer in peers:
            self._outboxes[peer].put(message)

    def poll(self) -> list[tuple[Peer, ToCpu]]:
        arrived = self._inbox.take()
        for _, message in arrived:
            self.traffic.count(message, len(encode(b"", message)))
        return arrived


class _LocalLink(Link):
    def __init__(
        self, peer: Peer, to_cpu: _DelayLine[tuple[Peer, ToCpu]], to_ap: _DelayLine[ToAp]
    ) -> None:
        self._peer, self._to_cpu, self._to_ap = peer, to_cpu, to_ap

    def send(self, message: ToCpu) -> None:
        self._to_cpu.put((self._peer, message))

    def poll(self) -> list[ToAp]:
        return self._to_ap.take()
