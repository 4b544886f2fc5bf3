"""The CPU's end of control by air."""

import logging
import math
from collections import Counter, deque
from collections.abc import Collection
from dataclasses import dataclass, field

from sdr.control import codec
from sdr.control.air.dimensions import Dimensions
from sdr.control.air.fragments import Outbox, Reassembler
from sdr.control.air.packets import (
    COUNTERS,
    EVERYONE,
    NOBODY,
    NONCE_BYTES,
    RECORD_BYTES,
    Downlink,
    Kind,
    PacketCodec,
    Record,
    RejectedError,
    Uplink,
)
from sdr.control.air.polling import Poller
from sdr.control.base import Hub, Peer
from sdr.control.messages import Switchover, ToAp, ToCpu, UplinkGrant
from sdr.errors import InputError

_log = logging.getLogger(__name__)

_DOUBTFUL, _GONE = 2, 8  # polls in a row without an answer
_REPEATS = 3
_QUEUED_EACH, _SPARE_STATIONS = 8, 16
_MOST_SLOTS = 4096
_LOAD_DECAY = 0.99  # in each frame


@dataclass(eq=False)
class _Station:
    peer: Peer
    address: int
    challenge: bytes | None
    """Until the node has answered a poll, and so shown that it knows its address."""
    uplink_mcs: int
    downlink_mcs: int
    missed: int = 0
    in_flight: int = 0
    """Polls whose slot is still to come."""
    began: int = 0
    """The frame whose poll began the message that it is sending."""
    reassembler: Reassembler = field(default_factory=Reassembler)


class AirHub(Hub):
    """Its owner calls `downlink` for each frame, and later `uplink` with what came in its slot."""

    def __init__(self, dimensions: Dimensions, packets: PacketCodec, run: bytes) -> None:
        super().__init__()
        self._dimensions, self._packets, self._run = dimensions, packets, run
        self._poller = Poller(dimensions)
        self._outbox = Outbox(_QUEUED_EACH * (dimensions.nodes + _SPARE_STATIONS))
        self._by_peer: dict[Peer, _Station] = {}
        self._by_address: dict[int, _Station] = {}
        self._last_address, self._doubtful = NOBODY, 0
        self._downlink_mcs: Counter[int] = Counter()
        self._grant: bytes | None = None
        self._notices: deque[Record] = deque(maxlen=_SPARE_STATIONS)
        self._slots: dict[int, _Station | None] = {}
        """Who has the slot of each frame, where None is an invitation."""
        self._arrived: list[tuple[Peer, ToCpu]] = []
        self._transfer_frames = 0.0
        """The longest that a recent message took, beyond its first slot."""
        self._warned: set[str] = set()

    @property
    def turn_frames(self) -> int:
        """It grows while messages take several slots: news waits for one, and rides in the next."""
        least = self._dimensions.cycle_frames + self._dimensions.round_trip_frames
        return least + 2 * round(self._transfer_frames)

    @property
    def is_idle(self) -> bool:
        """Whether every message has been sent."""
        return not self._outbox.backlog

    def send(self, peer: Peer, message: ToAp) -> None:
        if station := self._by_peer.get(peer):
            self._outbox.put(station.address, type(message), codec.encode(b"", message))

    def broadcast(self, peers: Collection[Peer], message: ToAp) -> None:
        if isinstance(message, UplinkGrant | Switchover):
            self._grant = codec.encode(b"", message)
        else:
            super().broadcast(peers, message)

    def poll(self) -> list[tuple[Peer, ToCpu]]:
        arrived, self._arrived = self._arrived, []
        return arrived

    def expect(self, peer: Peer) -> None:
        if (station := self._by_peer.get(peer)) and station.missed < _DOUBTFUL:
            self._poller.hurry(station.address)

    def release(self, peer: Peer) -> None:
        if station := self._by_peer.get(peer):
            self._forget(station)
            for repeat in range(_REPEATS):
                self._outbox.put(station.address, repeat, b"", Kind.RELEASE)

    def downlink(self, frame: int) -> bytes:
        """The packet to follow this frame's beacon: the latest grant, and what else fits."""
        counter, capacities = frame % COUNTERS, self._dimensions.downlink_bytes
        present = len(self._by_peer) - self._doubtful
        owner = self._poller.next_owner(absent=max(self._dimensions.nodes - present, 0))
        station = self._slots[counter] = self._by_address.get(owner)
        if len(self._slots) > _MOST_SLOTS:
            del self._slots[next(iter(self._slots))]
        records = [] if self._grant is None else [Record(EVERYONE, Kind.WHOLE, 0, self._grant)]
        self._grant = None
        if station:
            station.in_flight += 1
            if station.challenge:
                records.append(Record(owner, Kind.ASSIGN, 0, station.challenge))
        if self._notices and (notice := self._notices.popleft()) not in records:
            records.append(notice)
        size = self._packets.downlink_overhead + sum(record.size for record in records)
        if size > capacities[-1]:
            raise InputError(
                f"a grant takes {size} bytes, but the control symbols hold {capacities[-1]}; "
                "raise control.downlink_symbols"
            )
        # Every node must get the grant, so the weakest one sets the pace. Some room is always left.
        mcs = min((mcs for mcs, count in self._downlink_mcs.items() if count), default=0)
        least = next(
            (each for each in capacities if each > size + 4 * RECORD_BYTES), capacities[-1]
        )
        records += self._outbox.take(max(capacities[mcs], least) - size)
        allowance = station.uplink_mcs if station else self._poller.window
        packet = Downlink(codec.VERSION, self._run, counter, owner, allowance, tuple(records))
        octets = self._packets.pack_downlink(packet)
        self.traffic.control_bits += 8 * len(octets)
        self._transfer_frames *= _LOAD_DECAY
        return octets

    def uplink(self, frame: int, octets: bytes | None, best_mcs: int | None) -> None:
        """`octets` is None if nothing was decoded, and `best_mcs` too if nobody was heard."""
        counter = frame % COUNTERS
        if counter not in self._slots:
            return
        station, packet = self._slots.pop(counter), self._authentic(counter, octets)
        if station is None:
            self._poller.note_invitation(answered=best_mcs is not None, decoded=bool(packet))
            if packet:
                self._on_join(packet, best_mcs or 0)
        elif self._by_address.get(station.address) is station:
            station.in_flight -= 1
            if packet and all(record.address == station.address for record in packet.records):
                self._on_answer(station, packet, best_mcs or 0)
            else:
                self._on_miss(station)

    def _authentic(self, counter: int, octets: bytes | None) -> Uplink | None:
        if octets is None:
            return None
        try:
            packet = self._packets.unpack_uplink(octets, self._run)
        except RejectedError:
            return None
        if packet.counter != counter:
            return None
        self.traffic.control_bits += 8 * len(octets)
        return packet

    def _on_join(self, packet: Uplink, uplink_mcs: int) -> None:
        if [(r.kind, len(r.data)) for r in packet.records] != [(Kind.JOIN, 2 * NONCE_BYTES)]:
            return
        request = packet.records[0].data
        peer, challenge = request[:NONCE_BYTES], request[NONCE_BYTES:]
        if packet.version != codec.VERSION:
            self._notices.append(Record(NOBODY, Kind.ASSIGN, 0, challenge))
            problem = codec.VersionError(packet.version)
            self._warn(f"refused a node with {problem}; install the same airsum on every computer")
            return
        if known := self._by_peer.get(peer):
            if known.challenge == challenge:
                self._poller.hurry(known.address)
                return
            self._forget(known)
        if len(self._by_peer) >= 2 * self._dimensions.nodes + _SPARE_STATIONS:
            return
        station = _Station(peer, self._new_address(), challenge, uplink_mcs, self._mcs(packet))
        self._by_peer[peer] = self._by_address[station.address] = station
        self._downlink_mcs[station.downlink_mcs] += 1
        self._notices.append(Record(station.address, Kind.ASSIGN, 0, challenge))
        self._poller.add(station.address)
        self._poller.hurry(station.address)

    def _on_answer(self, station: _Station, packet: Uplink, best_mcs: int) -> None:
        self._set_missed(station, 0)
        station.challenge = None
        # A scheme is given up at once, but a faster one is tried a step at a time.
        station.uplink_mcs = min(best_mcs, station.uplink_mcs + 1)
        self._set_downlink_mcs(station, min(self._mcs(packet), station.downlink_mcs + 1))
        room = self._dimensions.uplink_bytes[station.uplink_mcs] - self._packets.uplink_overhead
        needed = math.ceil(packet.backlog / max(room - RECORD_BYTES, 1))
        self._poller.hurry(station.address, needed - station.in_flight)
        for record in packet.records:
            if record.kind in (Kind.WHOLE, Kind.FIRST):
                station.began = packet.counter
            if record.kind == Kind.FIRST or station.reassembler.expects(record):
                taken = packet.counter - station.began + needed * self._poller.urgent
                self._transfer_frames = max(self._transfer_frames, taken)
            if record.kind <= Kind.LAST and (data := station.reassembler.add(record)):
                try:
                    self._arrived.append((station.peer, codec.TO_CPU.decode(data)[1]))
                except codec.MalformedError as error:
                    self._warn(f"rejected a control message: {error}")

    def _on_miss(self, station: _Station) -> None:
        self._set_missed(station, station.missed + 1)
        station.uplink_mcs = max(station.uplink_mcs - 1, 0)
        if station.missed >= _GONE:
            self.release(station.peer)
        elif station.missed < _DOUBTFUL:  # It may be the poll that was lost.
            self._set_downlink_mcs(station, max(station.downlink_mcs - 1, 0))
            self._poller.hurry(station.address)

    def _mcs(self, packet: Uplink) -> int:
        return min(packet.best_mcs, len(self._dimensions.downlink_bytes) - 1)

    def _set_downlink_mcs(self, station: _Station, mcs: int) -> None:
        self._downlink_mcs[station.downlink_mcs] -= 1
        self._downlink_mcs[mcs] += 1
        station.downlink_mcs = mcs

    def _set_missed(self, station: _Station, missed: int) -> None:
        self._doubtful += (missed >= _DOUBTFUL) - (station.missed >= _DOUBTFUL)
        station.missed = missed

    def _new_address(self) -> int:
        """One that has long been out of use, in case its last holder missed its release."""
        while True:
            self._last_address = self._last_address % (EVERYONE - 1) + 1
            if self._last_address not in self._by_address:
                return self._last_address

    def _forget(self, station: _Station) -> None:
        self._set_missed(station, 0)
        self._downlink_mcs[station.downlink_mcs] -= 1
        self._poller.remove(station.address)
        del self._by_peer[station.peer], self._by_address[station.address]

    def _warn(self, text: str) -> None:
        if text not in self._warned and len(self._warned) < _SPARE_STATIONS:
            self._warned.add(text)
            _log.warning("%s", text)
