"""What the CPU tells the APs and live users, and what they tell it.

The CPU broadcasts one short grant for each frame. All else is said when it changes, and stands
until then. Any message may be lost, late or repeated, so whatever stands has an id, and a node
that meets an id that it lacks is silent and asks again.

Fields travel by position, and trailing ones are left out while they hold their defaults.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from calibration.measure import protocol
from calibration.measure.stored import Standing
from dsp.arrays import Complex, Real
from sdr.identity import Node

LEVELS_AN_OCTAVE = 64

Count = Annotated[int, Meta(ge=0, lt=2**53)]
Level = Annotated[float, Meta(ge=-1e12, le=1e12)]
Positive = Annotated[float, Meta(ge=0, le=1e300)]
Size = Annotated[float, Meta(ge=0, le=1e30)]
"""Small enough to be squared, or multiplied by another."""
Text = Annotated[str, Meta(max_length=2000)]
Decibels = Annotated[float, Meta(ge=-1000, le=1000)]
LogLevel = Annotated[int, Meta(ge=-1100 * LEVELS_AN_OCTAVE, le=1010 * LEVELS_AN_OCTAVE)]
"""An amplitude of `2 ** (level / LEVELS_AN_OCTAVE)`, which spans the range of a float."""
Ids = Annotated[tuple[Count, ...], Meta(max_length=1024)]

MOST_MISSING = 256
MOST_WAITING = 1024
"""Frames of blocks that an AP holds for their scales."""
MOST_LISTED = 64
"""Of the probes, bursts or slots in one status."""
SENT_SLOTS = 48
MOST_SECTIONS = 32
SHORT_IDS = 127
"""What stands is numbered from 1 to this, round and round, so that its id takes one byte."""


def next_id(last: int) -> int:
    return last % SHORT_IDS + 1


class _Part(Struct, frozen=True, array_like=True):
    pass


class Hello(_Part, frozen=True, kw_only=True, tag=1):
    """An AP asks to join, and repeats this until it is welcomed."""

    ap: Count
    terms: Annotated[dict[Text, Text], Meta(max_length=200)]
    """The config values that must equal the CPU's, by key."""
    calibration: Annotated[tuple[Standing, ...], Meta(max_length=16)] = ()
    """The calibration files that its host has found for its radio."""
    configuration: Count = 0
    """The id of the `Reconfiguration` that it follows."""
    bound: Text = ""
    """The limits of its own config that it keeps to, though that one asks for more."""

    @property
    def node(self) -> Node:
        return Node("ap", self.ap)


class UserHello(_Part, frozen=True, kw_only=True, tag=2):
    """A live user asks to join, and repeats this until it is welcomed."""

    user: Count
    terms: Annotated[dict[Text, Text], Meta(max_length=200)]
    configuration: Count = 0
    bound: Text = ""
    """Both as in a `Hello`."""

    @property
    def node(self) -> Node:
        return Node("ue", self.user)


class Welcome(_Part, frozen=True, kw_only=True, tag=3):
    """The node is a member, and is to follow the beacons and grants of this session."""

    session: Count


class Refusal(_Part, frozen=True, kw_only=True, tag=4):
    """The CPU will not have this node."""

    reason: Text


class Farewell(_Part, frozen=True, kw_only=True, tag=5):
    """The sender is closing."""

    session: Count | None = None
    """A CPU's, so that a late farewell does not end a node's session with the next CPU."""


class PowerReports(_Part, frozen=True):
    """Each stands from its batch up to the next report's. They void earlier word on those batches.

    A batch is one frame's worth of an AP's arrays. It is named by its sequence, or with live users
    by its access slot.
    """

    batches: Annotated[tuple[Count, ...], Meta(min_length=1, max_length=4 * MOST_WAITING)]
    rows: Real
    """For each, the payload's arrays in one row."""
    gaps: Annotated[tuple[Count, ...], Meta(max_length=4 * MOST_WAITING)] = ()
    """Those of `batches` whose rows only say that the AP holds nothing from there on."""


class ProbeReport(_Part, frozen=True):
    """What an AP knows of a probe that it has queued."""

    frame: Count
    trim: Count
    image: Count
    """The ids of the `Trim` and the `ImageTrim` that it applied, or 0 for none."""
    amplitude: Size
    sensitivity: Size
    """How many times its precoder magnifies an error in the channel, in power."""
    motion: Size = 0.0
    """The error power that it expects in each stream because the channel moves."""
    carrier_rad: Level = 0.0
    turn_rad: Level = 0.0
    """A free-running AP's rotation of the probe: its first phase, and its step per sample."""


class TxReport(_Part, frozen=True):
    """A burst that did not go out as it was queued."""

    frame: Count
    outcome: Literal["clipped", "late", "uncertain"]
    clipped: Count = 0


class PrecoderReport(_Part, frozen=True):
    """The share of its power limit that an AP spends for unit power on each stream at the CPU."""

    calibration: Count
    combiner: Count
    cost: Real  # [S]
    need: Positive
    """What exact zero-forcing would take on all streams. In a fade, `cost` is less."""


class MeasurementReport(_Part, frozen=True):
    """What an AP has measured of the beacons."""

    budget: Positive
    """Its power limit, in units of its full scale."""
    lock: Count = 0
    """Names its lock on the beacon. It is 0, and the rest is void, until that has settled."""
    snr_db: Level = 0.0
    cfo_hz: Level = 0.0
    power_mw: Positive = 0.0
    """The mean of its bursts since the last such report."""
    beacons_hit: Count = 0
    """Those so far that held interference, so that it did not trust them."""
    phase_jumps: Count = 0
    channel_jumps: Count = 0
    clipped: Count = 0
    doppler_hz: Size = 0.0
    """The channel's RMS Doppler spread, or 0 if it stands still."""
    compression: Size = 0.0
    """The error that the CPU's amplifier adds to the beacon, relative to its power."""


class DownlinkReport(_Part, frozen=True):
    """The downlink at a sounding, or else as predicted for bursts under a new combiner."""

    downlink: Complex  # [N, M, basis]
    sounded_frame: Count | None = None
    error: Size = 0.0
    """Relative to its power."""


class Ranging(_Part, frozen=True):
    late_samples: Level
    snr: Positive


class SlotReport(_Part, frozen=True):
    """How each user arrived in one access slot, which is named by its frame."""

    slot: Count
    snr: Real  # [K], unbiased, so it can be negative
    slope: Complex  # [K], whose angle gives the delay, and whose size says how sure that is
    ranging: Ranging | None = None


class Offer(_Part, frozen=True):
    """The array that an AP's program has given it for a round."""

    id: Count = 0
    """Tells it from any other. 0 says that the AP holds none."""
    round: Count = 0
    shape: Annotated[tuple[Count, ...], Meta(max_length=64)] = ()
    is_complex: bool = False
    levels: Annotated[tuple[LogLevel | None, ...], Meta(max_length=MOST_SECTIONS)] = ()
    """The RMS value of each section, rounded up, or None for one of zeros."""


NO_OFFER = Offer()


class Status(_Part, frozen=True, kw_only=True, tag=6):
    """An AP's news since its last status. What it leaves out still stands."""

    session: Count
    serial: Count
    """Counts this AP's statuses, so that a lost or overtaken one is known."""
    through: Count = 0
    """Its power reports stand for the batches below this one."""
    next_in: Count = 1
    """The most frames until its next status, where nodes take no turns."""
    probes: Annotated[tuple[ProbeReport, ...], Meta(max_length=MOST_LISTED)] = ()
    reports: PowerReports | None = None
    precoder: PrecoderReport | None = None
    measurement: MeasurementReport | None = None
    downlink: DownlinkReport | None = None
    tx_reports: Annotated[tuple[TxReport, ...], Meta(max_length=MOST_LISTED)] = ()
    slots: Annotated[tuple[SlotReport, ...], Meta(max_length=MOST_LISTED)] = ()
    strays: Count | None = None
    """Bursts so far that may have landed in a later frame. None on a radio with timestamps."""
    whole: bool = False
    """It holds all that stands, and needs no earlier status."""
    lacks: bool = False
    """A grant named an allocation or a combiner that has not reached this AP."""
    offer: Offer | None = None


class Resend(_Part, frozen=True, kw_only=True, tag=7):
    """A status was lost, so the next is to be whole."""

    session: Count


class Alignment(_Part, frozen=True, kw_only=True, tag=8):
    """The result of sounding an AP: how it turns its downlink into its uplink."""

    session: Count
    lock: Count
    calibration: Count
    advance_samples: Level
    cpu_ratios: Complex  # [M, terms], as `dsp.reciprocity.compress` gives them
    ap_ratios: Complex  # [N, terms]


class Trim(_Part, frozen=True, kw_only=True, tag=9):
    """A correction to the whole precoder that one calibration gives."""

    session: Count = 0
    calibration: Count = 0
    id: Count = 0
    frame: Count = 0
    gain: Annotated[float, Meta(ge=0, le=100)] = 1.0
    phase_rad: Level = 0.0
    """In that frame."""
    step_rad: Level = 0.0
    """From one frame to the next."""
    delay_samples: Level = 0.0
    backoff_db: Decibels = 0.0
    """Probes are sent this far under the AP's power limit."""

    def phase_at(self, frame: int) -> float:
        return self.phase_rad + self.step_rad * (frame - self.frame)


class ImageTrim(_Part, frozen=True, kw_only=True, tag=10):
    """The IQ images that an AP's streams have under one combiner, which it takes off beforehand."""

    session: Count = 0
    calibration: Count = 0
    id: Count = 0
    frame: Count = 0
    combiner: Count = 0
    image: Complex | None = None  # [S, S]
    turning_image: Complex | None = None  # [S, S]
    """Without a shared reference: its mixer's image, which turns at twice its carrier offset."""


class Combiner(_Part, frozen=True):
    id: Count
    matrix: Complex  # [S, M]


class PowerAllocation(_Part, frozen=True):
    """Who is in the sum, and the scales and power factors that they all use."""

    members: Annotated[bytes, Meta(max_length=128)]
    """A bit for each AP, from the lowest bit of the first byte on."""
    scales: Real
    """The payload's arrays in one row."""
    levels: Real
    """The power factor of each phase, and the amplitudes of the common pilot and the roll call."""
    error_db: Decibels | None = None
    """The noise and distortion in recent sums, relative to their signal, once it is measured."""
    layers: Real | None = None
    """With more than one layer: the amplitude of a whole turn, and then the steps."""

    def includes(self, ap: int) -> bool:
        return bool(int.from_bytes(self.members, "little") >> (ap - 1) & 1)

    @property
    def power_factors(self) -> Real:
        return self.levels[:-2]

    @property
    def pilot_amplitude(self) -> float:
        return float(self.levels[-2])

    @property
    def roll_call_amplitude(self) -> float:
        return float(self.levels[-1])


class SoundingGrant(_Part, frozen=True):
    ap: Count
    lock: Count
    backoff_db: Decibels = 0.0
    """It is sent this far under the AP's power limit."""


class AccessSchedule(_Part, frozen=True):
    """Who sends in this frame's access slot."""

    users: Ids
    oldest_slot: Count
    """No earlier one will be asked for."""
    measured: bool = False
    """The APs are to send a `SlotReport`."""
    ranging: bool = False


class AccessCall(_Part, frozen=True):
    """Which users are to answer this frame's beacon."""

    users: Ids
    counted: bool
    """Otherwise their bursts only train powers and timing, and are never summed."""
    scored: bool = False
    ranging: Count = 0
    """The one user that sends a ranging burst instead, if any."""


class Part(_Part, frozen=True):
    """The part of a round's arrays that a frame carries. Without a round, it carries filler."""

    round: Count | None = None
    index: Count = 0
    unit: LogLevel = 0
    """The level of the loudest AP, against which all are sent."""


FILLER = Part()


class UplinkGrant(_Part, frozen=True, kw_only=True, tag=11):
    """What all nodes do in answer to one beacon. A node without it is silent."""

    session: Count
    frame: Count
    next_sequence: Count = 0
    """The first that has no sum yet, after this frame's."""
    waiting: Annotated[int, Meta(ge=0, le=2 * MOST_WAITING)] = 0
    """How many sequences, from that one on, users without radios have sent by this beacon."""
    combiner_id: Count = 0
    allocation_id: Count = 0
    """0 in a frame without a sum."""
    probes: Ids = ()
    """The AP for each probe slot."""
    allocation: PowerAllocation | None = None
    combiner: Combiner | None = None
    """These two come only while they are new, or when an AP lacks them."""
    soundings: Annotated[tuple[SoundingGrant, ...], Meta(max_length=1024)] = ()
    """One for each sounding slot."""
    call: AccessCall | None = None
    access: AccessSchedule | None = None
    slot: Count | None = None
    """With live users, the access slot whose statistics are summed."""
    scored: bool = False
    """They are also to be sent as a `GroundTruth`."""
    part: Part | None = None
    """Where programs add their own arrays, this takes the place of a batch."""

    @property
    def batch(self) -> int:
        """The one that is summed."""
        return self.next_sequence - 1 if self.slot is None else self.slot


class UserStatus(_Part, frozen=True, kw_only=True, tag=12):
    """A user's whole state."""

    session: Count
    serial: Count
    locked: bool
    timing: Count
    """Goes up when its radio's latency may have changed."""
    most_dbm: Decibels
    last_slot: Count
    sent: Count
    """Bit n is set if it queued a burst for the slot n before `last_slot`."""
    late: Count
    """Bursts so far that did not go out whole."""
    strays: Count | None = None
    """As in an AP's `Status`."""

    def has_sent(self, slot: int) -> bool:
        return slot <= self.last_slot and bool(self.sent >> (self.last_slot - slot) & 1)


class Acknowledgement(_Part, frozen=True):
    """As of `slot`, the CPU holds a transfer's packets below `reach`, except those `missing`."""

    slot: Count
    transfer: Count
    reach: Count
    missing: Annotated[tuple[Count, ...], Meta(max_length=MOST_MISSING)]


class AccessGrant(_Part, frozen=True, kw_only=True, tag=13):
    """How one user sends whenever it is called, from this frame on."""

    session: Count
    frame: Count = 0
    timing: Count = 0
    power_dbm: Decibels = 0.0
    advance_samples: Level | None = None
    """None until it has been ranged."""
    acknowledgement: Acknowledgement | None = None


class GroundTruth(_Part, frozen=True, kw_only=True, tag=14):
    """What a node sent or heard in an access slot, as the payload packs it, for scoring."""

    session: Count
    slot: Count
    data: bytes


class CalibrationRequest(_Part, frozen=True, kw_only=True, tag=15):
    """A task of `airsum calibrate`, repeated until answered. With none, it is a keep-alive."""

    session: Count
    serial: Count
    task: protocol.Task | None


class CalibrationReply(_Part, frozen=True, kw_only=True, tag=16):
    session: Count
    serial: Count
    reply: protocol.Reply


class Reconfiguration(_Part, frozen=True, kw_only=True, tag=17):
    """The settings of a campaign's point. The id 0 sends a node back to its own config."""

    id: Count = 0
    values: Annotated[dict[Text, Text | None], Meta(max_length=200)] = {}
    """Of the keys that nodes follow, those that are not at their defaults."""
    schemes: Annotated[tuple[Text, ...], Meta(max_length=200)] = ()
    """The plug-ins that any point will name, so that a node that lacks one says so at the first."""
    deferred: bool = False
    """It takes effect only with its `Switchover`."""


OWN_CONFIG = Reconfiguration()


class ReconfigurationReply(_Part, frozen=True, kw_only=True, tag=18):
    id: Count
    problem: Text = ""
    """Why the node cannot follow. It then goes on as it was."""


class Switchover(_Part, frozen=True, kw_only=True, tag=19):
    id: Count


class RoundResult(_Part, frozen=True, kw_only=True, tag=20):
    """What became of an offer. It is repeated until the AP withdraws that."""

    offer: Count
    included: bool
    next_round: Count = 0
    problem: Text = ""
    """Why its array cannot be added to the others."""


ToCpu = (
    Hello
    | ReconfigurationReply
    | Status
    | CalibrationReply
    | UserHello
    | UserStatus
    | GroundTruth
    | Farewell
)
ToAp = (
    Welcome
    | UplinkGrant
    | Alignment
    | Trim
    | ImageTrim
    | Resend
    | CalibrationRequest
    | AccessGrant
    | Reconfiguration
    | Switchover
    | RoundResult
    | Refusal
    | Farewell
)
