"""An AP's or a live user's end of control by air.

A tag shows that a packet is this testbed's, but not that it is new. So a node takes no message
until the CPU has echoed a challenge of its own. From then on the counter must rise, and keep up
with the node's clock.
"""

import hashlib
import logging
import math
import random
from dataclasses import dataclass, field

from sdr.control import codec
from sdr.control.air.dimensions import Dimensions
from sdr.control.air.fragments import Outbox, Reassembler
from sdr.control.air.packets import (
    COUNTERS,
    EVERYONE,
    NOBODY,
    NONCE_BYTES,
    Downlink,
    Kind,
    PacketCodec,
    Record,
    RejectedError,
    Uplink,
)
from sdr.control.air.random_access import Attempts
from sdr.control.base import Link
from sdr.control.messages import GroundTruth, Refusal, ToAp, ToCpu

_log = logging.getLogger(__name__)

_MOST_QUEUED, _MOST_RUNS, _MOST_REMARKS = 8, 4096, 16
_UNPOLLED_CYCLES = 4
_LATEST_FRAMES = 2
_CLOCK_ERROR = 1e-3
_UNREADABLE_BEACONS = 50


@dataclass
class _Run:
    """What a node remembers of one run of a CPU."""

    counter: int = -1
    attempts: Attempts = field(default_factory=Attempts)


@dataclass
class _Association:
    run: bytes
    challenge: bytes
    heard_frames: float
    lag_frames: float
    """The least by which the node's clock has been ahead of the counter."""
    address: int = NOBODY
    polled_frames: float = 0.0
    outbox: Outbox = field(default_factory=lambda: Outbox(_MOST_QUEUED))
    reassembler: Reassembler = field(default_factory=Reassembler)


class AirLink(Link):
    """Each frame, its owner calls `downlink`, lets the node `poll` and `send`, and calls `uplink`.

    Times are in frames of the node's own clock. All that it draws follows from `entropy`.
    """

    def __init__(self, dimensions: Dimensions, packets: PacketCodec, entropy: bytes) -> None:
        self._dimensions, self._packets, self._entropy = dimensions, packets, entropy
        self._draws = 0
        self._peer, self._rng = self._nonce(), random.Random(self._nonce())
        self._runs: dict[bytes, _Run] = {}
        self._cpu: _Association | None = None
        self._turn: Downlink | None = None
        self._arrived: list[ToAp] = []
        self._remarks: set[str] = set()
        self._unreadable = 0

    @property
    def association(self) -> bytes | None:
        """Differs each time that the node has joined. None while it has no address."""
        return self._cpu.challenge if self._cpu and self._cpu.address != NOBODY else None

    @property
    def follows_cpu(self) -> bool:
        """False if the node should search for another beacon."""
        return self._cpu is not None

    def change_frame(self, dimensions: Dimensions) -> None:
        """Leave the CPU, to look for it in a frame of other dimensions."""
        self._dimensions, self._cpu, self._turn, self._arrived = dimensions, None, None, []
        for run in self._runs.values():  # Its requests may have gone unheard only at the old power.
            run.attempts = Attempts()

    def send(self, message: ToCpu) -> None:
        if self._cpu and self.association and not isinstance(message, GroundTruth):
            self._cpu.outbox.put(self._cpu.address, type(message), codec.encode(b"", message))

    def poll(self) -> list[ToAp]:
        arrived, self._arrived = self._arrived, []
        return arrived

    def has_turn(self) -> bool:
        return bool(self._turn and self._cpu and self.association and not self._cpu.outbox.backlog)

    def consider(self, frame: int, octets: bytes | None, now_frames: float) -> bool:
        """Whether to lock to a beacon that a search has found, and that this packet followed."""
        self._unreadable = self._unreadable + 1 if octets is None else 0
        if self._unreadable == _UNREADABLE_BEACONS:
            self._remark(
                "a beacon is heard, but no control symbols; give every node the same config, "
                "with control.link set to air"
            )
        if (packet := self._authentic(frame, octets)) is None:
            return False
        if self._run(packet).attempts.is_resting(now_frames):
            return False
        if self._cpu is None:
            self._begin(packet, now_frames)
        return self._cpu is not None and self._cpu.run == packet.run

    def downlink(self, frame: int | None, octets: bytes | None, now_frames: float) -> None:
        """Take the packet that followed this frame's beacon, if either was heard."""
        self._turn, cpu = None, self._cpu
        if cpu is None:
            return
        packet = None if frame is None else self._authentic(frame, octets)
        if now_frames - cpu.heard_frames > self._dimensions.lost_frames:
            self._cpu = None
        elif packet and packet.run == cpu.run:
            run = self._run(packet)
            run.counter = packet.counter
            if self._is_stale(cpu, packet, now_frames):
                self._begin(packet, now_frames)
            else:
                self._take(cpu, packet, run.attempts, now_frames)

    def uplink(self, best_mcs: int) -> bytes | None:
        """The packet for the slot that the last downlink gave this node, if it did."""
        turn, cpu, self._turn = self._turn, self._cpu, None
        if not (turn and cpu):
            return None
        if cpu.address == NOBODY:
            records = [Record(NOBODY, Kind.JOIN, 0, self._peer + cpu.challenge)]
        else:
            capacities = self._dimensions.uplink_bytes
            capacity = capacities[min(turn.allowance, len(capacities) - 1)]
            records = cpu.outbox.take(capacity - self._packets.uplink_overhead)
        packet = Uplink(codec.VERSION, turn.counter, best_mcs, cpu.outbox.backlog, tuple(records))
        return self._packets.pack_uplink(packet, cpu.run)

    def _authentic(self, frame: int, octets: bytes | None) -> Downlink | None:
        """The packet, if it is this testbed's, belongs to this beacon, and was not heard before."""
        if octets is None:
            return None
        try:
            packet = self._packets.unpack_downlink(octets)
        except RejectedError as error:
            self._remark(f"ignoring the beacon of another testbed: {error}")
            return None
        is_new = packet.counter == frame % COUNTERS and packet.counter > self._run(packet).counter
        return packet if is_new else None

    def _run(self, packet: Downlink) -> _Run:
        if packet.run not in self._runs and len(self._runs) >= _MOST_RUNS:
            del self._runs[next(iter(self._runs))]
        return self._runs.setdefault(packet.run, _Run())

    def _begin(self, packet: Downlink, now_frames: float) -> None:
        self._cpu = _Association(packet.run, self._nonce(), now_frames, math.inf)

    def _is_stale(self, cpu: _Association, packet: Downlink, now_frames: float) -> bool:
        """Whether the packet was held back, or the CPU seems to have forgotten this node."""
        lag_frames = now_frames - packet.counter
        allowed = cpu.lag_frames + _CLOCK_ERROR * (now_frames - cpu.heard_frames)
        cpu.lag_frames, cpu.heard_frames = min(allowed, lag_frames), now_frames
        unpolled = now_frames - cpu.polled_frames > _UNPOLLED_CYCLES * self._dimensions.cycle_frames
        return lag_frames > allowed + _LATEST_FRAMES or (cpu.address != NOBODY and unpolled)

    def _take(self, cpu: _Association, packet: Downlink, attempts: Attempts, now: float) -> None:
        for record in packet.records:
            if record.kind == Kind.ASSIGN and record.data == cpu.challenge:
                if packet.version != codec.VERSION:
                    error = codec.VersionError(packet.version)
                    reason = f"the CPU has {error}; install the same airsum on every computer"
                    self._arrived.append(Refusal(reason=reason))
                    return
                cpu.address, cpu.polled_frames = record.address, now
                attempts.answered()
        if cpu.address == NOBODY:
            self._contend(packet, attempts, now)
            return
        for record in packet.records:
            if record.kind == Kind.RELEASE and record.address == cpu.address:
                self._begin(packet, now)
                return
            if record.kind <= Kind.LAST and record.address in (cpu.address, EVERYONE):
                self._deliver(cpu.reassembler.add(record))
        if packet.owner == cpu.address:
            self._turn, cpu.polled_frames = packet, now

    def _contend(self, packet: Downlink, attempts: Attempts, now_frames: float) -> None:
        patience = self._dimensions.round_trip_frames + 1
        if attempts.is_resting(now_frames):
            self._remark(
                "a CPU invites this node, but does not answer it; if that is no recording, "
                "bring the two nearer or raise frame.latency_samples"
            )
            self._cpu = None
        elif packet.owner == EVERYONE and attempts.try_now(
            now_frames, packet.allowance, patience, self._rng
        ):
            self._turn = packet

    def _deliver(self, data: bytes | None) -> None:
        if data is not None:
            try:
                self._arrived.append(codec.TO_AP.decode(data)[1])
            except codec.MalformedError as error:
                self._remark(f"rejected a control message: {error}")

    def _nonce(self) -> bytes:
        self._draws += 1
        return hashlib.sha256(self._entropy + self._draws.to_bytes(8)).digest()[:NONCE_BYTES]

    def _remark(self, text: str) -> None:
        if text not in self._remarks and len(self._remarks) < _MOST_REMARKS:
            self._remarks.add(text)
            _log.warning("%s", text)
