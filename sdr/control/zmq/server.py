"""The end that listens."""

import dataclasses
import errno
import ipaddress
import logging
import math
import socket
import time

import zmq

from sdr.control.zmq.endpoint import LINGER_MS, Endpoint, new_context
from sdr.control.zmq.keys import authorised_keys, read_key
from sdr.errors import InputError
from sdr.host.resources import Closing
from sdr.host.stopping import uninterrupted

_log = logging.getLogger(__name__)
_WARN_EVERY_S = 10.0


class Server(Closing):
    """Listens at once. Clients are admitted while `receive` is being called.

    A peer is an opaque name for one connection: a client that reconnects is a new peer. The
    server does not start unless this process has file descriptors for as many as `peers`.
    """

    def __init__(self, endpoint: Endpoint, peers: int = 1) -> None:
        keys = endpoint.keys
        secret = read_key(keys / "server.secret") if keys else None
        self._authorised = authorised_keys(keys) if keys else None
        self.endpoint = endpoint
        self.rejected = 0
        """Unauthorised keys and misshapen messages so far."""
        self._warned_at = -math.inf
        self._context = new_context(f"the server at {endpoint}", peers)
        self._gate = self._context.socket(zmq.REP)  # ZeroMQ asks here about each client (RFC 27)
        self._gate.bind("inproc://zeromq.zap.01")
        self._socket = endpoint.socket(self._context, zmq.ROUTER)
        self._socket.router_mandatory = True
        self._socket.zap_domain = b"airsum"  # also shuts out ZMTP 1.0, which any bytes may pass for
        if secret:
            self._socket.curve_server = True
            self._socket.curve_secretkey = secret
        self._poller = zmq.Poller()
        self._poller.register(self._gate, zmq.POLLIN)
        self._poller.register(self._socket, zmq.POLLIN)
        try:
            self._bind()
        except BaseException:
            self.close()
            raise

    def receive(self, timeout_s: float = 0) -> tuple[bytes, bytes] | None:
        """The next peer and message, or None if there is none in time."""
        deadline = time.monotonic() + timeout_s
        while True:
            left_s = max(deadline - time.monotonic(), 0)
            ready = dict(self._poller.poll(math.ceil(min(left_s, 1) * 1000)))
            if self._gate in ready:
                self._judge_client()
            if self._socket in ready and (item := self._take()):
                return item
            if left_s == 0:
                return None

    def send(self, peer: bytes, message: bytes) -> bool:
        """False, and the message is dropped, if the peer has gone or its queue is full."""
        self.endpoint.check_size(message)
        return self._send(peer, message) == 0

    def is_connected(self, peer: bytes) -> bool:
        """False once the peer has gone and its last messages have been received.

        It costs an empty message, which the client discards.
        """
        return self._send(peer, b"") != zmq.EHOSTUNREACH

    @uninterrupted
    def close(self) -> None:
        if not self._context.closed:
            self._socket.close(LINGER_MS)
            self._context.destroy(0)

    def _bind(self) -> None:
        endpoint = self.endpoint
        try:
            resolved = socket.gethostbyname(endpoint.host) if endpoint.is_named else None
            self._socket.bind(endpoint.url(resolved))
        except (zmq.ZMQError, OSError, UnicodeError) as error:
            if getattr(error, "errno", None) in (zmq.EADDRINUSE, errno.EACCES):
                raise InputError(
                    f"{endpoint} is busy or reserved; stop the program that has it (an earlier "
                    f"run, perhaps), or give every node another {endpoint.section}.port"
                ) from None
            raise InputError(
                f"cannot listen on {endpoint} ({error}); set {endpoint.section}.host to an "
                "address of this computer"
            ) from None
        port = int(self._socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        self.endpoint = dataclasses.replace(endpoint, port=port)
        # Only a warning, because nodes on this computer do find it there.
        if resolved and ipaddress.ip_address(resolved).is_loopback:
            key = f"{endpoint.section}.host"
            _log.warning(
                "%s is %s, which on this computer means %s, so nodes on other computers cannot "
                "connect; if there are any, set %s to this computer's IP address on their network",
                *(key, endpoint.host, resolved, key),
            )

    @uninterrupted
    def _take(self) -> tuple[bytes, bytes] | None:
        peer, *parts = self._socket.recv_multipart()
        if self.endpoint.is_message(parts):
            return peer, parts[0]
        self._reject("ignored a misshapen message")
        return None

    @uninterrupted
    def _send(self, peer: bytes, message: bytes) -> int | None:
        try:
            self._socket.send(peer, zmq.NOBLOCK | zmq.SNDMORE)
            self._socket.send(message, zmq.NOBLOCK)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return error.errno
        return 0

    @uninterrupted
    def _judge_client(self) -> None:
        version, request, _, address, _, mechanism, *credentials = self._gate.recv_multipart()
        admitted = self._authorised is None or (
            mechanism == b"CURVE" and credentials[0] in self._authorised
        )
        self._gate.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
        if not admitted:
            self._reject(f"refused {address.decode(errors='replace')}, whose key is not authorised")

    def _reject(self, what: str) -> None:
        self.rejected += 1
        if time.monotonic() - self._warned_at > _WARN_EVERY_S:
            self._warned_at = time.monotonic()
            _log.warning("%s %s", self.endpoint, what)
