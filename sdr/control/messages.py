"""What the CPU tells the APs and live users, and what they tell it.

Any message may be lost, late or repeated. So each gives its sender's whole state, and the ids
in it say what that depends on: a CPU's `session`, an AP's `lock` on the beacon, and the
`calibration` made for that lock. Nothing is ever an increment.
"""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from calibration.measure import protocol
from calibration.measure.stored import Standing
from dsp.arrays import Arrays, Complex, Real

Count = Annotated[int, Meta(ge=0, lt=2**53)]
Level = Annotated[float, Meta(ge=-1e12, le=1e12)]
Positive = Annotated[float, Meta(ge=0, le=1e300)]
Size = Annotated[float, Meta(ge=0, le=1e30)]
"""Small enough to be squared, or multiplied by another."""
Text = Annotated[str, Meta(max_length=2000)]
Decibels = Annotated[float, Meta(ge=-1000, le=1000)]
Task = Literal["rest", "range", "train", "send"]

MOST_MISSING = 256
MOST_WAITING = 1024
"""Frames of blocks that an AP holds for their scales."""


class _Message(Struct, frozen=True, tag=True, kw_only=True):
    pass


class Hello(_Message, frozen=True, kw_only=True):
    """An AP asks to join, and repeats this until grants come."""

    ap: Count
    terms: Annotated[dict[Text, Text], Meta(max_length=200)]
    """The config values that must equal the CPU's, by key."""
    calibration: Annotated[tuple[Standing, ...], Meta(max_length=16)] = ()
    """The calibration files that its host has found for its radio."""


class Refusal(_Message, frozen=True, kw_only=True):
    """The CPU will not have this node."""

    reason: Text


class Farewell(_Message, frozen=True, kw_only=True):
    """The sender is closing."""

    session: Count | None = None
    """A CPU's, so that a late farewell does not end a node's session with the next CPU."""


class ProbeReport(Struct, frozen=True, array_like=True):
    """What an AP knows of a probe that it sent."""

    amplitude: Size
    """As granted, or less if its channel had faded since."""
    sensitivity: Size
    """How many times its precoder magnifies an error in the channel, in power."""
    motion: Size
    """The error power that it expects in each stream because the channel moves."""


class TxReport(Struct, frozen=True, array_like=True):
    """What an AP put on the air in answer to one beacon."""

    frame: Count
    outcome: Literal["sent", "silent", "late", "uncertain"]
    clipped: Count = 0
    power_mw: Positive = 0.0
    carrier_rad: Level = 0.0
    turn_rad: Level = 0.0
    """The rotation that matched the CPU's carrier: its first phase, and its step per sample."""
    probe: ProbeReport | None = None


class PowerReports(Struct, frozen=True):
    """On `frames` frames of blocks that an AP has heard, of which the first has this `sequence`."""

    sequence: Count
    frames: Count
    reports: Arrays
    """The payload's arrays, each with the frames along its first axis."""

    @staticmethod
    def of(reports: dict[int, Arrays]) -> "PowerReports":
        """From the reports on consecutive sequences, in order."""
        if not (rows := list(reports.values())):
            return PowerReports(0, 0, {})
        names = [name for name in rows[0] if all(row[name] is not None for row in rows)]
        stacked = {name: np.array([row[name] for row in rows]) for name in names}
        return PowerReports(min(reports), len(rows), stacked)

    def covers(self, sequence: int) -> bool:
        return 0 <= sequence - self.sequence < self.frames

    def report(self, sequence: int) -> Arrays:
        row = sequence - self.sequence
        return {name: None if rows is None else rows[row] for name, rows in self.reports.items()}


class SoundedDownlink(Struct, frozen=True):
    """The downlink at the moment of a sounding, from the beacons on both sides of it."""

    frame: Count
    downlink: Complex  # [N, M, basis]
    error: Size
    """Relative to its power."""


class MeasurementReport(Struct, frozen=True):
    """What an AP has measured of the beacons, once its lock on them has settled."""

    lock: Count
    snr_db: Level
    cfo_hz: Level
    phase_jumps: Count
    channel_jumps: Count
    clipped: Count
    downlink: Complex  # [N, M, basis]
    """As predicted for the first bursts that a new combiner could serve."""
    doppler_hz: Size = 0.0
    """The channel's RMS Doppler spread, or 0 if it stands still."""
    beacon_hit: bool = False
    """Interference was in the last beacon that it heard, so it did not trust that one."""
    compression: Size = 0.0
    """The error that the CPU's amplifier adds to the beacon, relative to its power."""
    sounded: SoundedDownlink | None = None


class PrecoderReport(Struct, frozen=True):
    """The share of its power limit that an AP spends for unit power on each stream at the CPU."""

    calibration: Count
    combiner: Count
    cost: Real  # [S]
    need: Positive
    """What exact zero-forcing would take on all streams. In a fade, `cost` is less."""


class Ranging(Struct, frozen=True):
    late_samples: Level
    snr: Positive


class SlotReport(Struct, frozen=True):
    """The power report on one access slot, named by its frame, and how each user arrived in it."""

    slot: Count
    report: Arrays
    snr: Real  # [K], unbiased, so it can be negative
    slope: Complex  # [K], whose angle gives the delay, and whose size says how sure that is
    ranging: Ranging | None


class Status(_Message, frozen=True, kw_only=True):
    """An AP's report after each beacon, heard or not."""

    session: Count
    serial: Count
    """Counts this AP's reports, so that an overtaken one is known."""
    budget: Positive
    """Its power limit, in units of its full scale."""
    measurement: MeasurementReport | None
    precoder: PrecoderReport | None
    held: PowerReports | None
    """None with live users, whose blocks are reported in `slots`."""
    tx_reports: Annotated[tuple[TxReport, ...], Meta(max_length=64)]
    slots: Annotated[tuple[SlotReport, ...], Meta(max_length=64)] = ()
    strays: Count | None = None
    """Bursts so far that may have landed in a later frame. None on a radio with timestamps."""


class Alignment(_Message, frozen=True, kw_only=True):
    """The result of sounding an AP: how it turns its downlink into its uplink."""

    session: Count
    lock: Count
    calibration: Count
    advance_samples: Level
    cpu_ratios: Complex  # [M, subcarriers]
    ap_ratios: Complex  # [N, subcarriers]


class Combiner(Struct, frozen=True):
    id: Count
    matrix: Complex  # [S, M]


class PowerAllocation(Struct, frozen=True):
    """The scales and power factors that every AP in one frame's sum uses."""

    sequence: Count
    scales: Arrays
    power_factors: Real  # [phases]
    pilot_amplitude: Positive
    slot: Count | None = None
    """With live users, the access slot whose statistics are sent."""
    scored: bool = False
    """They are also to be sent as a `GroundTruth`."""


class Trim(Struct, frozen=True):
    """A correction to an AP's whole precoder."""

    gain: Positive = 1.0
    phase_rad: Level = 0.0
    delay_samples: Level = 0.0
    image: Complex | None = None  # [S, S]
    """The IQ image that its streams have at the CPU, which it takes off beforehand."""
    turning_image: Complex | None = None  # [S, S]
    """Without a shared reference: its mixer's IQ image, which turns at twice its carrier offset."""


class Probe(Struct, frozen=True):
    slot: Count
    amplitude: Positive


class AccessSchedule(Struct, frozen=True):
    """Who sends in this frame's access slot."""

    users: Annotated[tuple[Count, ...], Meta(max_length=1024)]
    ranging: bool
    oldest_slot: Count
    """No earlier one will be asked for."""


class UplinkGrant(_Message, frozen=True, kw_only=True):
    """What one AP does in answer to one beacon. With no grant, or an empty one, it is silent."""

    session: Count
    frame: Count
    next_sequence: Count
    """The first that has no sum yet, after this frame's."""
    waiting: Annotated[int, Meta(ge=0, le=MOST_WAITING)] = 0
    """How many sequences, from that one on, users without radios have sent by this beacon."""
    error_db: Decibels | None = None
    """The noise and distortion in recent sums, relative to their signal, once it is measured."""
    lock: Count = 0
    calibration: Count = 0
    combiner: Combiner | None = None
    trim: Trim = Trim()
    allocation: PowerAllocation | None = None
    probe: Probe | None = None
    sounding_slot: Count | None = None
    backoff_db: Decibels = 0.0
    """A sounding is sent this far under the AP's power limit."""
    access: AccessSchedule | None = None


class UserHello(_Message, frozen=True, kw_only=True):
    """A live user asks to join, and repeats this until grants come."""

    user: Count
    terms: Annotated[dict[Text, Text], Meta(max_length=200)]


class UserStatus(_Message, frozen=True, kw_only=True):
    """A user's report after each beacon, heard or not."""

    session: Count
    serial: Count
    locked: bool
    timing: Count
    """Goes up when its radio's latency may have changed."""
    most_dbm: Decibels
    sent: Annotated[tuple[Count, ...], Meta(max_length=64)]
    """The last few slots for which it queued a burst."""
    late: Count
    """Bursts so far that did not go out whole."""
    strays: Count | None = None
    """As in an AP's `Status`."""


class Acknowledgement(Struct, frozen=True):
    """As of `slot`, the CPU holds a transfer's packets below `reach`, except those `missing`."""

    slot: Count
    transfer: Count
    reach: Count
    missing: Annotated[tuple[Count, ...], Meta(max_length=MOST_MISSING)]


class AccessGrant(_Message, frozen=True, kw_only=True):
    """What one user sends in answer to one beacon. A `train` burst is never summed."""

    session: Count
    frame: Count = 0
    task: Task = "rest"
    timing: Count = 0
    power_dbm: Decibels = 0.0
    advance_samples: Level = 0.0
    scored: bool = False
    acknowledgement: Acknowledgement | None = None


class GroundTruth(_Message, frozen=True, kw_only=True):
    """What a node sent or heard in an access slot, as the payload packs it, for scoring."""

    session: Count
    slot: Count
    data: bytes


class CalibrationRequest(_Message, frozen=True, kw_only=True):
    """A task of `airsum calibrate`, repeated until answered. With none, it is a keep-alive."""

    session: Count
    serial: Count
    task: protocol.Task | None


class CalibrationReply(_Message, frozen=True, kw_only=True):
    session: Count
    serial: Count
    reply: protocol.Reply


ToCpu = Hello | Status | CalibrationReply | UserHello | UserStatus | GroundTruth | Farewell
ToAp = UplinkGrant | Alignment | CalibrationRequest | AccessGrant | Refusal | Farewell
