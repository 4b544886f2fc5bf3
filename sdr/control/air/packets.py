"""The packets of control by air.

    | version | flags | cell | counter | run (downlink only) | slot or report | records | tag |

The layout, and the records with which a node joins, are the same in every version, so that nodes
can tell each other that they differ. The counter is the frame's number. A `run` is drawn afresh by
each CPU, and the tag is an HMAC over it and the packet. Without keys there is no tag.
"""

import hashlib
import hmac
import struct
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from sdr.control.zmq.keys import read_key

NONCE_BYTES = 8
NOBODY, EVERYONE = 0, 0xFFFF
"""Addresses that no node is given. A slot for `EVERYONE` is an invitation to random access."""
COUNTERS = 2**32

_HEAD = struct.Struct(">BBHIHH")
_RECORD = struct.Struct(">HHB")
RECORD_BYTES = _RECORD.size
LONGEST_RECORD = 2**13 - 1
_TAG_BYTES = 8
_UPLINK, _TAGGED = 1, 2


class Kind(IntEnum):
    WHOLE = 0
    FIRST = 1
    MIDDLE = 2
    LAST = 3
    JOIN = 4
    """A node's name as a peer, and a challenge."""
    ASSIGN = 5
    """That challenge, sent to the node's new address, or to `NOBODY` if it is refused."""
    RELEASE = 6


class Record(NamedTuple):
    address: int
    kind: Kind
    sequence: int = 0
    """Counts the fragments to or from one node, modulo 256."""
    data: bytes = b""

    @property
    def size(self) -> int:
        return RECORD_BYTES + len(self.data)


@dataclass(frozen=True)
class Downlink:
    version: int
    run: bytes
    counter: int
    owner: int
    """The address that may send in the slot."""
    allowance: int
    """The fastest MCS that it may use. In an invitation, one in this many nodes should answer."""
    records: tuple[Record, ...]


@dataclass(frozen=True)
class Uplink:
    version: int
    counter: int
    """That of the packet which gave it the slot."""
    best_mcs: int
    """For the downlink."""
    backlog: int
    """Bytes that still wait at the node."""
    records: tuple[Record, ...]


class RejectedError(ValueError):
    """The bytes are no packet of this testbed. The text says why, and what may be done."""


def air_key(folder: Path) -> bytes:
    """From the two files that every computer of a testbed has."""
    secret, server = read_key(folder / "node.secret"), read_key(folder / "server.public")
    return hmac.digest(secret, b"airsum control by air" + server, hashlib.sha256)


class PacketCodec:
    def __init__(self, cell: int, key: bytes | None) -> None:
        self._cell, self._key = cell, key
        self.uplink_overhead = _HEAD.size + (_TAG_BYTES if key else 0)
        self.downlink_overhead = self.uplink_overhead + NONCE_BYTES

    def pack_downlink(self, packet: Downlink) -> bytes:
        head = self._head(packet.version, 0, packet.counter, packet.owner, packet.allowance)
        return self._signed(head + packet.run + _pack(packet.records), b"")

    def pack_uplink(self, packet: Uplink, run: bytes) -> bytes:
        head = self._head(packet.version, _UPLINK, packet.counter, packet.best_mcs, packet.backlog)
        return self._signed(head + _pack(packet.records), run)

    def unpack_downlink(self, octets: bytes) -> Downlink:
        (version, counter, owner, allowance), rest = self._open(octets, 0, b"")
        if len(rest) < NONCE_BYTES:
            raise RejectedError("a packet is cut short")
        run, records = rest[:NONCE_BYTES], _unpack(rest[NONCE_BYTES:])
        return Downlink(version, run, counter, owner, allowance, records)

    def unpack_uplink(self, octets: bytes, run: bytes) -> Uplink:
        (version, counter, best_mcs, backlog), rest = self._open(octets, _UPLINK, run)
        return Uplink(version, counter, best_mcs, backlog, _unpack(rest))

    def _head(self, version: int, flags: int, counter: int, first: int, second: int) -> bytes:
        flags |= _TAGGED if self._key else 0
        return _HEAD.pack(version, flags, self._cell, counter, first, min(second, 0xFFFF))

    def _signed(self, octets: bytes, run: bytes) -> bytes:
        if self._key is None:
            return octets
        return octets + hmac.digest(self._key, octets + run, hashlib.sha256)[:_TAG_BYTES]

    def _open(self, octets: bytes, direction: int, run: bytes) -> tuple[tuple[int, ...], bytes]:
        if len(octets) < self.uplink_overhead:
            raise RejectedError("a packet is cut short")
        version, flags, cell, *fields = _HEAD.unpack_from(octets)
        if flags & ~_TAGGED != direction:
            raise RejectedError("a packet goes the wrong way")
        if cell != self._cell:
            raise RejectedError(f"control.cell is {cell} there, but {self._cell} here")
        signed = octets[:-_TAG_BYTES] if self._key else octets
        is_tagged = bool(flags & _TAGGED)
        if is_tagged != bool(self._key) or not hmac.compare_digest(
            self._signed(signed, run), octets
        ):
            raise RejectedError("control.keys are not the same there as here")
        return (version, *fields), signed[_HEAD.size :]


def _pack(records: tuple[Record, ...]) -> bytes:
    return b"".join(
        _RECORD.pack(address, kind << 13 | len(data), sequence) + data
        for address, kind, sequence, data in records
    )


def _unpack(octets: bytes) -> tuple[Record, ...]:
    records, at = [], 0
    while at + RECORD_BYTES <= len(octets):
        address, word, sequence = _RECORD.unpack_from(octets, at)
        start, at = at + RECORD_BYTES, at + RECORD_BYTES + (word & LONGEST_RECORD)
        if word >> 13 < len(Kind):  # A later version may know more kinds.
            records.append(Record(address, Kind(word >> 13), sequence, octets[start:at]))
    if at != len(octets):
        raise RejectedError("a packet is cut short")
    return tuple(records)
