"""Putting files together from the decoder's output, and saying what is still missing."""

import hashlib
import re
from collections import deque
from itertools import islice

from dsp.arrays import Integer
from dsp.coding import CodewordLayout
from sdr.control.messages import MOST_MISSING, Acknowledgement
from sdr.payloads.cellfree.file_transfer.packets import MOST_BYTES, Framing, Head

_MOST_FILES = 256  # from one user
_MOST_BUFFERED_BYTES = 1 << 30
_HISTORY_FRAMES = 64
_GAPS, _GAP = re.compile(b"\0+"), re.compile(b"\0")


class ReceivedFile:
    """As much of one file as has arrived from a live user. A run lists these in `Summary.files`.

    Packets count from 0, and the first few are the file's head.

    Args:
        user: The sender's id, counted from 1.
        framing: Internal: how that user's packets are laid out.
    """

    def __init__(self, user: int, framing: Framing) -> None:
        self.user, self._framing = user, framing
        self.head: Head | None = None
        """The file's `size`, `name` and SHA-256 `digest`, once they have arrived."""
        self.path: str | None = None
        """Where the file lies within the run's folder, once it is written."""
        self._stream, self._have = bytearray(), bytearray()

    @property
    def packets(self) -> int:
        """The file's number of packets, or a lower bound on it until the head has arrived."""
        if self.head:
            return self._framing.packets_for(self.head.size)
        return max(len(self._have), self._framing.head_packets)

    def missing(self) -> list[tuple[int, int]]:
        """The first and last of each run of missing packets."""
        have = self._have[: self.packets].ljust(self.packets, b"\0")
        return [(gap.start(), gap.end() - 1) for gap in _GAPS.finditer(have)]

    def content(self) -> bytes:
        """The bytes up to the last packet that arrived, with zeros for the missing packets."""
        start = self._framing.head_packets * self._framing.payload_bytes
        return bytes(self._stream[start : start + self.head.size if self.head else None])

    def is_whole(self) -> bool:
        """Whether every packet has arrived, and the content matches the sender's digest."""
        if self.head is None or self.missing():
            return False
        return hashlib.sha256(self.content()).digest() == self.head.digest

    def figures(self) -> dict[str, object]:
        """The file's entry under `files` in what `--json` prints."""
        return {
            "user": self.user,
            "name": self.head.name if self.head else None,
            "bytes": self.head.size if self.head else None,
            "packets": self.packets,
            "missing": self.missing(),
            "whole": self.is_whole(),
            "path": self.path,
        }

    def add(self, index: int, payload: bytes, room: int) -> int:
        """Internal: store the `payload` of packet `index` if it needs at most `room` more bytes.

        It returns the bytes added.
        """
        framing, size = self._framing, len(payload)
        more = max(0, index + 1 - len(self._have))
        if index >= framing.packets_for(self.head.size if self.head else MOST_BYTES):
            return 0
        if more * size > room:
            return 0
        self._have += bytes(more)
        self._stream += bytes(more * size)
        self._have[index], self._stream[index * size : (index + 1) * size] = 1, payload
        if self.head is None and self._have.startswith(b"\1" * framing.head_packets):
            self.head = framing.read_head(self._stream)
        return more * size

    def acknowledge(self, slot: int, transfer: int) -> Acknowledgement:
        """Internal: say which packets of file number `transfer` are lacking as of `slot`."""
        gaps = tuple(gap.start() for gap in islice(_GAP.finditer(self._have), MOST_MISSING + 1))
        # Too many to list, so acknowledge only up to the first unlisted gap.
        if len(gaps) > MOST_MISSING:
            return Acknowledgement(slot, transfer, gaps[-1], gaps[:-1])
        return Acknowledgement(slot, transfer, len(self._have), gaps)


class Reassembler:
    """One thread feeds it, and another may ask for its acknowledgements."""

    def __init__(self, layout: CodewordLayout, users: int) -> None:
        self._framings = {user: Framing(layout, user) for user in range(1, users + 1)}
        self._transfers: dict[int, dict[int, ReceivedFile]] = {user: {} for user in self._framings}
        self._latest: dict[int, int] = {}
        self._room = _MOST_BUFFERED_BYTES
        self._history: deque[tuple[int, dict[int, Acknowledgement]]] = deque(maxlen=_HISTORY_FRAMES)
        self.files: list[ReceivedFile] = []

    def take(self, sequence: int, slot: int, information: Integer) -> None:
        """Take in the packets in a frame's decoded bits, `[K, codewords, information_bits]`."""
        by_user = {}
        for (user, framing), bits in zip(self._framings.items(), information, strict=True):
            transfers = self._transfers[user]
            for transfer, index, payload in framing.read_packets(bits):
                if transfer not in transfers and len(transfers) < _MOST_FILES:
                    transfers[transfer] = ReceivedFile(user, framing)
                    self.files.append(transfers[transfer])
                if transfer in transfers:
                    self._room -= transfers[transfer].add(index, payload, self._room)
                    self._latest[user] = transfer
            if (latest := self._latest.get(user)) is None:
                by_user[user] = Acknowledgement(slot, 0, 0, ())
            else:
                by_user[user] = transfers[latest].acknowledge(slot, latest)
        self._history.append((sequence, by_user))

    def acknowledgements(self, through: int) -> dict[int, Acknowledgement]:
        """Each user's acknowledgement as it stood after the frame numbered `through`."""
        return next(
            (by_user for at, by_user in reversed(self._history.copy()) if at <= through), {}
        )
