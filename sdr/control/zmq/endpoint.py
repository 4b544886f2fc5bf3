"""Where a server is, and the rules that both of its ends keep."""

import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path

import zmq

from sdr.errors import InputError
from sdr.host.resources import require_files, require_threads

Socket = zmq.Socket[bytes]

LINGER_MS = 250
"""How long closing waits for last messages to leave."""
_CONTEXT_FILES, _CONTEXT_THREADS = 12, 2  # what ZeroMQ takes for one end


def new_context(what: str, peers: int = 1) -> "zmq.Context[Socket]":
    """ZeroMQ aborts if it cannot start, and ignores peers for whom it has no descriptor."""
    require_files(_CONTEXT_FILES + peers, what)
    require_threads(_CONTEXT_THREADS, what)
    return zmq.Context()


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    """A server given 0 takes a free port."""
    keys: Path | None = None
    section: str = "control"
    """The config's section that holds `host` and `port`, for messages."""
    max_bytes: int = 1 << 20
    """A peer that sends a longer message is disconnected before the message is stored."""
    max_queued: int = 256
    """Messages held for each peer in each direction."""

    def __post_init__(self) -> None:
        if self._ip is None and not re.fullmatch(r"[\w.-]{1,253}", self.host, re.ASCII):
            raise InputError(
                f"{self.section}.host is {self.host[:60]!r}; use an IP address or a host's name, "
                f"and put the port in {self.section}.port"
            )
        if self.keys is None and not (self._ip and self._ip.is_loopback):
            raise InputError(
                f"{self.section}.host is {self.host}, which other computers can reach, so it needs "
                "keys; run `airsum keys DIR` on the CPU's computer, copy node.secret and "
                "server.public to the others, and set control.keys to that folder"
            )

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_named(self) -> bool:
        """Whether the host has to be looked up, which may give each computer another address."""
        return self._ip is None

    @property
    def _ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        # No other name counts as loopback: what it resolves to can change.
        try:
            return ipaddress.ip_address(
                "127.0.0.1" if self.host.lower() == "localhost" else self.host
            )
        except ValueError:
            return None

    def url(self, resolved: str | None = None) -> str:
        host = resolved or str(self._ip or self.host)
        return f"tcp://[{host}]:{self.port}" if ":" in host else f"tcp://{host}:{self.port}"

    def socket(self, context: "zmq.Context[Socket]", kind: int) -> Socket:
        socket = context.socket(kind)
        socket.linger = 0
        socket.ipv6 = ":" in self.host
        socket.maxmsgsize = self.max_bytes + 64  # CURVE's framing counts
        socket.sndhwm = socket.rcvhwm = self.max_queued
        # A pulled cable closes nothing, so have TCP notice within seconds.
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = 2
        socket.tcp_keepalive_intvl = 1
        socket.tcp_keepalive_cnt = 3
        socket.tcp_maxrt = 5000
        return socket

    def is_message(self, parts: list[bytes]) -> bool:
        return len(parts) == 1 and 0 < len(parts[0]) <= self.max_bytes

    def check_size(self, message: bytes) -> None:
        if not self.is_message([message]):
            raise ValueError(f"a message has 1 to {self.max_bytes} bytes, not {len(message)}")
