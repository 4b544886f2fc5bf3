"""The end that connects."""

import math
import time
import uuid
from collections import deque

import zmq
from zmq.utils.monitor import parse_monitor_message

from sdr.control.zmq.endpoint import LINGER_MS, Endpoint, Socket, new_context
from sdr.control.zmq.keys import public_key, read_key
from sdr.host.resources import Closing
from sdr.host.stopping import uninterrupted

_RETRY_S = 0.2
_ABSENT = "nothing answers there"
_PROBLEMS: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it refuses this node's key; copy its control.keys here",
    **dict.fromkeys(
        (zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL, zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL),
        "the handshake fails; give both ends the same control.keys, and check the port",
    ),
}
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | sum(_PROBLEMS)


class Client(Closing):
    """Connects when it can, and again whenever the connection breaks.

    Nothing is queued while there is no connection, so a restarted server hears nothing stale.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        keys = endpoint.keys
        self._keys = keys and (read_key(keys / "node.secret"), read_key(keys / "server.public"))
        self.endpoint = endpoint
        self.connections = 0
        """How many have been made. When it goes up, the server sees a new peer."""
        self.problem = _ABSENT
        """Why there is no connection, in words for the user."""
        self._connected = False
        self._inbox: deque[bytes] = deque()
        self._context = new_context(f"the connection to {endpoint}")
        self._socket: Socket | None = None
        self._retry_at = 0.0
        self._open()

    def wait_connected(self, timeout_s: float = 0) -> bool:
        deadline = time.monotonic() + timeout_s
        self._poll(0)
        while not self._connected and (left_s := deadline - time.monotonic()) > 0:
            self._poll(left_s)
        return self._connected

    def send(self, message: bytes) -> bool:
        """False, and the message is dropped, if there is no connection or the queue is full."""
        self.endpoint.check_size(message)
        if not self.wait_connected() or self._socket is None:
            return False
        try:
            self._socket.send(message, zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def receive(self, timeout_s: float = 0) -> bytes | None:
        """The next message, or None if there is none in time or the connection has just broken."""
        deadline = time.monotonic() + timeout_s
        while not self._inbox:
            left_s = max(deadline - time.monotonic(), 0)
            was_connected = self._connected
            self._poll(left_s)
            if left_s == 0 or (was_connected and not self._connected):
                break
        return self._inbox.popleft() if self._inbox else None

    @uninterrupted
    def close(self) -> None:
        if not self._context.closed:
            self._drop(LINGER_MS if self._connected else 0)
            self._context.destroy(0)

    @uninterrupted
    def _open(self) -> None:
        socket = self._socket = self.endpoint.socket(self._context, zmq.DEALER)
        socket.connect_timeout = 2000
        if self._keys:
            secret, socket.curve_serverkey = self._keys
            socket.curve_secretkey, socket.curve_publickey = secret, public_key(secret)
        # The default name comes from a file descriptor, which the next socket may take again.
        self._monitor = socket.get_monitor_socket(_EVENTS, f"inproc://{uuid.uuid4()}")
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
        self._poller.register(self._monitor, zmq.POLLIN)
        socket.connect(self.endpoint.url())

    def _drop(self, linger_ms: int = 0) -> None:
        if self._socket is not None:
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close(linger_ms)
        self._socket, self._connected = None, False

    def _poll(self, timeout_s: float) -> None:
        if self._socket is None:
            time.sleep(max(min(timeout_s, self._retry_at - time.monotonic()), 0))
            if time.monotonic() >= self._retry_at:
                self._open()
            return
        ready = dict(self._poller.poll(math.ceil(min(timeout_s, 1) * 1000)))
        if self._socket in ready:
            self._collect(self._socket, self.endpoint.max_queued - len(self._inbox))
        if self._monitor in ready:
            self._follow_monitor(self._socket)

    @uninterrupted
    def _follow_monitor(self, socket: Socket) -> None:
        event = parse_monitor_message(self._monitor.recv_multipart())["event"]
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._connected = True
            self.connections += 1
            return
        # A new socket, because ZeroMQ would keep old messages, and gives up after some errors.
        self._collect(socket, 2 * self.endpoint.max_queued - len(self._inbox))
        self.problem = _ABSENT if self._connected else _PROBLEMS.get(event, self.problem)
        self._drop()
        self._retry_at = time.monotonic() + _RETRY_S

    def _collect(self, socket: Socket, most: int) -> None:
        for _ in range(most):
            try:
                parts = socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            if self.endpoint.is_message(parts):
                self._inbox.append(parts[0])
