"""Messages cut to fit packets, and put together again. One lost fragment loses its message."""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass

from sdr.control.air.packets import LONGEST_RECORD, RECORD_BYTES, Kind, Record

LONGEST_MESSAGE = 1 << 18
_SEQUENCES = 256


@dataclass
class _Queued:
    address: int
    kind: Kind
    data: bytes
    sent: int = 0


class Outbox:
    """First in, first out. A message gives its sender's whole state, so it replaces one of the same
    `topic` that still waits. That bounds the queue, however often a slow link makes nodes retry.
    """

    def __init__(self, most: int) -> None:
        self._most, self._sequence = most, 0
        self._queue: OrderedDict[Hashable, _Queued] = OrderedDict()
        self._begun: _Queued | None = None
        self.backlog = 0
        """Bytes that have not been taken."""

    def put(self, address: int, topic: Hashable, data: bytes, kind: Kind = Kind.WHOLE) -> None:
        begun, key = self._begun, (address, topic)
        if len(data) > LONGEST_MESSAGE or (
            begun and (begun.address, begun.data) == (address, data)
        ):
            return
        if waiting := self._queue.get(key):
            self.backlog -= RECORD_BYTES + len(waiting.data)
        elif len(self._queue) >= self._most:
            return
        self._queue[key] = _Queued(address, kind, data)
        self.backlog += RECORD_BYTES + len(data)

    def take(self, room: int) -> list[Record]:
        """Records of at most this many bytes in all."""
        records: list[Record] = []
        while self.backlog and room > RECORD_BYTES:
            item = self._begun = self._begun or self._queue.popitem(last=False)[1]
            data = item.data[item.sent :][: min(room - RECORD_BYTES, LONGEST_RECORD)]
            first, last = item.sent == 0, item.sent + len(data) == len(item.data)
            if first and last:
                records.append(Record(item.address, item.kind, 0, data))
            else:
                self._sequence = (self._sequence + 1) % _SEQUENCES
                kind = Kind.FIRST if first else Kind.LAST if last else Kind.MIDDLE
                records.append(Record(item.address, kind, self._sequence, data))
            item.sent += len(data)
            room -= records[-1].size
            self.backlog -= len(data) + last * RECORD_BYTES
            if last:
                self._begun = None
        return records


class Reassembler:
    """For the records of one sender, who finishes each message before it begins the next."""

    def __init__(self) -> None:
        self._partial, self._next = bytearray(), -1

    def expects(self, record: Record) -> bool:
        """Whether it continues the message that has been begun."""
        follows = record.kind in (Kind.MIDDLE, Kind.LAST) and record.sequence == self._next
        return follows and len(self._partial) <= LONGEST_MESSAGE

    def add(self, record: Record) -> bytes | None:
        """The message that this record completes, if any."""
        if record.kind == Kind.WHOLE:
            return record.data
        if record.kind == Kind.FIRST:
            self._partial = bytearray()
        elif not self.expects(record):
            self._next = -1
            return None
        self._partial += record.data
        if record.kind == Kind.LAST:
            self._next = -1
            return bytes(self._partial)
        self._next = (record.sequence + 1) % _SEQUENCES
        return None
