"""What the CPU hands on: frames as it received them, events, and its verdict."""

from dataclasses import dataclass
from typing import Literal

from dsp.arrays import Complex
from sdr.payloads.base import Contents
from sdr.payloads.cellfree.ground_truth import Slot

ApState = Literal["absent", "stalled", "acquiring", "sounding", "left out", "silent", "in sum"]


@dataclass(frozen=True)
class Event:
    """Something that happened in a run."""

    time_s: float
    """The air time since the first beacon."""
    kind: str
    """A short fixed name for programs, such as "joined"."""
    ap: int | None
    """The id of the AP that it concerns, if any."""
    text: str
    """A sentence for people, which names the AP or user."""
    user: int | None = None
    """The id of the live user that it concerns, if any."""


@dataclass(frozen=True)
class Aligned:
    """The reciprocity calibration that came from sounding one AP."""

    time_s: float
    """The air time since the first beacon."""
    ap: int
    """The AP's id."""
    advance_samples: float
    """How late its sounding arrived, and so how much earlier it must send."""
    misfit_db: float
    """The share of the uplink's energy that the calibrated downlink does not predict."""
    cpu_ratios: Complex
    """The reciprocity ratios of the CPU's chains, `[M, used subcarriers]`."""
    ap_ratios: Complex
    """The reciprocity ratios of the AP's chains, `[N, used subcarriers]`."""


@dataclass(frozen=True)
class ApReading:
    """One AP in one frame. What is not known is NaN."""

    ap: int
    state: ApState
    limiting: bool = False
    """It is the one that sets the matched filter's power factor."""
    snr_db: float = float("nan")
    """Of the beacon at the AP."""
    cfo_hz: float = float("nan")
    power_dbm: float = float("nan")
    """The mean power of its recent bursts."""
    clipped: int = 0
    """Samples of its burst that it limited to full scale."""
    clipped_received: int = 0
    """Samples of the beacon that reached its converter's limit."""
    late: bool = False
    probed: bool = False
    """The five errors below come from its latest probe, which was in this frame if this is set."""
    phase_error_rad: float = float("nan")
    delay_error_samples: float = float("nan")
    gain_error_db: float = float("nan")
    leakage_db: float = float("nan")
    """Between its streams, against the wanted stream."""
    distortion_db: float = float("nan")
    """What its probe holds beyond a linear channel and the CPU's noise."""
    drift_rad_s: float = float("nan")
    """How fast its trim is turning, unless the channel's motion could explain that."""
    image_db: float = float("nan")
    """The part of `distortion_db` that is IQ image, from either end of the link."""
    cost_db: float = float("nan")
    """The share of its power limit that it would need to fill the CPU's converter."""
    doppler_hz: float = float("nan")
    """The RMS Doppler spread that it has learned, or 0 if its channel stands still."""
    motion_db: float = float("nan")
    """The error that motion was expected to leave in its latest probe."""
    compression_db: float = float("nan")
    """The part of `distortion_db` that its amplifier's compression causes."""
    beacon_hit: bool = False
    """It did not trust its last beacon, which held interference."""


@dataclass(frozen=True)
class Frame:
    """A frame that was to carry statistics."""

    sequence: int
    """Its place among such frames, counted from 0."""
    number: int
    """Its number in the beacon, which also counts the frames of start-up."""
    time_s: float
    """The time from the first beacon to the end of this frame's uplink."""
    dropped: str
    """Why it cannot be used, or empty."""
    contents: Contents | None
    """Internal: what the receiver needs besides the samples, or None if the frame was dropped."""
    samples: Complex
    """The CPU's samples, `[M, samples]`, from the start of the uplink."""
    clipped: int
    """How many samples reached the limit of the CPU's converter."""
    snr_db: float
    """The matched filter's expected level at the CPU, against its thermal noise."""
    aps: tuple[ApReading, ...]
    """A reading for each AP, whose fields are the columns of a run's `aps.csv`."""
    slot: Slot | None = None
    """Internal: what is known of the live users' data."""
    latency_s: float = float("nan")
    """The time from when the APs had heard this frame's blocks to the end of its uplink."""
    control_bps: float = float("nan")
    """The mean rate of control, both ways and over all nodes, since the sum started."""
    scoring_bps: float = float("nan")
    """The same for the copies that are sent only for scoring."""
    summing_s: float = float("nan")
    """The air time of all frames from the first one with a sum to this one, both included."""


@dataclass(frozen=True)
class Verdict:
    cause: str
    """A fixed name for programs."""
    ap: int | None
    """The AP to look at first, if the trouble is one AP's."""
    text: str

    def figures(self) -> dict[str, bool | str]:
        return {"healthy": self.cause == "healthy", "text": self.text}
