"""The format of a file on the air. Numbers are big-endian.

A packet fills one codeword: transfer (3 bytes), index (3), payload, CRC-32 (4). The payloads in
order are a head (version, size, SHA-256, name), padded to whole packets, and then the content.
"""

import hashlib
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Integer
from dsp.coding import CodewordLayout

MOST_BYTES = 64 << 20

_VERSION = 1
_NAME_BYTES = 120
_HEAD = struct.Struct(f">BI32s{_NAME_BYTES}s")
_OVERHEAD = 10


@dataclass(frozen=True)
class Head:
    size: int
    digest: bytes
    name: str
    """The name as it was received, which must be sanitised before it is used as a path."""


class Framing:
    """One user's packets. Its id seeds every CRC, so other users' packets fail the check."""

    def __init__(self, layout: CodewordLayout, user: int) -> None:
        self._user, self._bytes = user, layout.code.information_bits // 8
        self.payload_bytes = self._bytes - _OVERHEAD
        self.head_packets = -(-_HEAD.size // self.payload_bytes)
        # Whitening: a file of zeros would otherwise put one symbol on most subcarriers.
        mask = hashlib.shake_128(b"packets %d" % user).digest(layout.codewords * self._bytes)
        self._mask = np.frombuffer(mask, np.uint8).reshape(layout.codewords, -1)

    def packets_for(self, size: int) -> int:
        return self.head_packets + -(-size // self.payload_bytes)

    def stream(self, name: str, content: bytes) -> bytes:
        """All payloads, in order. A long name is cut at the front, to keep its suffix."""
        label = name.encode(errors="replace")[-_NAME_BYTES:]
        head = _HEAD.pack(_VERSION, len(content), hashlib.sha256(content).digest(), label)
        stream = head.ljust(self.head_packets * self.payload_bytes, b"\0") + content
        return stream.ljust(self.packets_for(len(content)) * self.payload_bytes, b"\0")

    def transfer_of(self, stream: bytes) -> int:
        """The transfer id. It depends only on the file, so a restarted user can resume."""
        return int.from_bytes(hashlib.sha256(stream[: _HEAD.size]).digest()[:3])

    def read_head(self, stream: bytes | bytearray) -> Head | None:
        version, size, digest, label = _HEAD.unpack_from(stream)
        if version != _VERSION or size > MOST_BYTES:
            return None
        return Head(size, digest, label.rstrip(b"\0").decode(errors="ignore"))

    def packet(self, stream: bytes, transfer: int, index: int, place: int) -> Integer:
        """The first information bits of the codeword at `place` in a slot."""
        start = index * self.payload_bytes
        body = transfer.to_bytes(3) + index.to_bytes(3) + stream[start : start + self.payload_bytes]
        return np.unpackbits(np.frombuffer(body + self._crc(body), np.uint8) ^ self._mask[place])

    def read_packets(self, bits: Integer) -> list[tuple[int, int, bytes]]:
        """The transfer, index and payload of each packet in `[codewords, bits]` with a good CRC."""
        rows = np.packbits(bits[:, : 8 * self._bytes].astype(np.uint8), axis=1) ^ self._mask
        return [
            (int.from_bytes(row[:3]), int.from_bytes(row[3:6]), row[6:-4])
            for row in (row.tobytes() for row in rows)
            if self._crc(row[:-4]) == row[-4:]
        ]

    def _crc(self, body: bytes) -> bytes:
        return zlib.crc32(body, self._user).to_bytes(4)
