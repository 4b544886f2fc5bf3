"""The control channel between processes and computers."""

import logging
import os
import time
from collections.abc import Collection

from sdr.config.control import Control
from sdr.control import codec
from sdr.control.base import Hub, Link, Peer
from sdr.control.messages import Hello, Refusal, ToAp, ToCpu, UserHello
from sdr.control.zmq.client import Client
from sdr.control.zmq.endpoint import Endpoint
from sdr.control.zmq.server import Server
from sdr.host.resources import Closing

_log = logging.getLogger(__name__)

_MAX_BATCH = 4096
"""Messages that one poll takes, so that a flood cannot hold up a frame."""
_PATIENCE_S = 1.0
_SWEEP_S = 10.0


def _endpoint(control: Control) -> Endpoint:
    return Endpoint(control.host, control.port, control.keys, max_bytes=codec.MAX_BYTES)


class _Rejections:
    """Counts them all, and logs the first, the tenth, the hundredth and so on."""

    def __init__(self) -> None:
        self._count = 0

    def note(self, error: codec.MalformedError) -> None:
        self._count += 1
        if str(self._count).rstrip("0") == "1":
            _log.warning("rejected a control message (%d so far): %s", self._count, error)


class NetworkHub(Hub, Closing):
    """The CPU's end. It listens from the moment that it is made, with room for `nodes`."""

    def __init__(self, control: Control, nodes: int = 1) -> None:
        super().__init__()
        self._server = Server(_endpoint(control), nodes)
        self._routes: dict[Peer, bytes] = {}
        self._peers: dict[bytes, Peer] = {}
        self._rejections = _Rejections()
        self._swept_at = time.monotonic()

    def send(self, peer: Peer, message: ToAp) -> None:
        self.broadcast([peer], message)

    def broadcast(self, peers: Collection[Peer], message: ToAp) -> None:
        data = codec.encode(b"", message)
        for peer in peers:
            if route := self._routes.get(peer):
                self._server.send(route, data)
                self.traffic.count(message, len(data))

    def poll(self) -> list[tuple[Peer, ToCpu]]:
        arrived = []
        for _ in range(_MAX_BATCH):
            if (item := self._server.receive()) is None:
                break
            route, data = item
            try:
                peer, message = codec.TO_CPU.decode(data)
                if not (peer := peer or self._peers.get(route, b"")):
                    raise codec.MalformedError("its sender has not named itself")
                if self._peers.setdefault(route, peer) != peer:
                    raise codec.MalformedError("one connection speaks for two nodes")
            except codec.MalformedError as error:
                self._rejections.note(error)
                if isinstance(error, codec.VersionError):  # the header alone tells the AP why
                    self._server.send(route, codec.encode(b"", Refusal(reason=str(error))))
                continue
            self._routes[peer] = route
            self.traffic.count(message, len(data))
            arrived.append((peer, message))
        if time.monotonic() - self._swept_at > _SWEEP_S:
            self._forget_the_departed()
        return arrived

    def close(self) -> None:
        self._server.close()

    def _forget_the_departed(self) -> None:
        self._swept_at = time.monotonic()
        self._peers = {r: p for r, p in self._peers.items() if self._server.is_connected(r)}
        self._routes = {p: r for p, r in self._routes.items() if r in self._peers}


class NetworkLink(Link, Closing):
    """An AP's end. It finds the CPU whenever there is one, and says so while there is none."""

    def __init__(self, control: Control) -> None:
        self._client = Client(_endpoint(control))
        self._peer = os.urandom(codec.PEER_BYTES)
        self._rejections = _Rejections()
        self._connected_at = time.monotonic()
        self._told, self._named_on = "", 0

    def send(self, message: ToCpu) -> None:
        client = self._client
        if client.wait_connected():
            known = self._named_on == client.connections and not isinstance(
                message, Hello | UserHello
            )
            if client.send(codec.encode(b"" if known else self._peer, message)):
                self._named_on = client.connections

    def poll(self) -> list[ToAp]:
        arrived: list[ToAp] = []
        for _ in range(_MAX_BATCH):
            if (data := self._client.receive()) is None:
                break
            try:
                arrived.append(codec.TO_AP.decode(data)[1])
            except codec.VersionError as error:
                reason = f"the CPU has {error}; install the same airsum on every computer"
                arrived.append(Refusal(reason=reason))
            except codec.MalformedError as error:
                self._rejections.note(error)
        self._explain_waiting()
        return arrived

    def close(self) -> None:
        self._client.close()

    def _explain_waiting(self) -> None:
        client = self._client
        if client.wait_connected():
            self._connected_at, self._told = time.monotonic(), ""
        elif client.problem != self._told and time.monotonic() - self._connected_at > _PATIENCE_S:
            self._told = client.problem
            _log.info(
                "waiting for the CPU at %s (`python -m sdr.run_cpu` starts it): %s",
                client.endpoint,
                client.problem,
            )
