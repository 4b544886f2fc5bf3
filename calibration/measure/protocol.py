"""How routines reach radios.

A routine runs beside the CPU's radio and gives tasks to a `Bench`. Each radio's own host carries
them out on a `Transceiver`, and replies with figures, never with samples. No task names a tick,
since two radios' counts need not agree.
"""

from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple, Protocol

from msgspec import Meta, Struct

from calibration.measure.iq_imbalance import IqImbalance
from calibration.storage.files import Key
from calibration.storage.results import Finite, Result
from dsp.arrays import Complex, Real

MOST_SAMPLES = 1 << 22
"""The most samples in one burst, summed over all antennas."""
LEAST_PERIODS = 4  # of the probe, in one measurement

_Seconds = Annotated[float, Meta(ge=0, le=3600)]
_Power = Annotated[float, Meta(ge=0, le=1e12)]
Text = Annotated[str, Meta(max_length=2000)]


class _Message(Struct, frozen=True, tag=True):
    pass


class About(_Message, frozen=True):
    """A radio as it is set now. Powers are means over all antennas, where full scale is 1."""

    key: Key
    full_scale_dbm: Finite
    """The driver's nominal output power at full scale."""
    tone_power: _Power
    """The transmit power limit, computed from the driver's nominal full-scale power."""
    power_limit: _Power
    """The transmit power limit, computed from the calibrated full-scale power if one is stored."""
    power: _Power
    """The power that a run would send, which is under the limit if a back-off is stored."""
    gain_is_given: bool
    """True if the config sets the receive gain, in which case no routine may change it."""
    free_running: bool
    lo_shortfall_hz: Finite = 0.0
    """How far under the carrier its LOs had to be tuned."""
    notes: tuple[Text, ...] = ()


class Window(NamedTuple):
    samples: Complex
    clipped: int
    whole: bool


class Transceiver(Protocol):
    """One radio, without corrections. Samples are `[antennas, samples]`, and ticks are its own."""

    def describe(self) -> About: ...

    def power_limit(self, full_scale_dbm: float) -> float: ...

    def set_rx_gain(self, gain_db: float) -> bool:
        """Set the gain. If it is out of range, change nothing and return False."""

    def now(self) -> int: ...

    def send(self, samples: Complex) -> int:
        """Queue a burst as soon as it can go, and give its first tick."""

    def finish(self) -> bool:
        """Wait for all bursts to end, and return whether all were sent whole and on time."""

    def listen(self, start_ticks: int, count: int) -> Window: ...


class Quiet(_Message, frozen=True):
    """A receiver's DC offset and noise power, each `[antennas]`, relative to full scale."""

    dc: Complex
    noise: Real


class Begin(_Message, frozen=True):
    """Start from the gain that a run would use. The reply is `About`."""


class SetGain(_Message, frozen=True):
    """Go as near to this receive gain as the radio can. The reply is `About`."""

    rx_gain_db: Annotated[float, Meta(ge=-1e4, le=1e4)]


class Hush(_Message, frozen=True):
    """Listen while nobody sends. The reply is `Quiet`."""

    correction: IqImbalance | None = None


class Send(_Message, frozen=True):
    """Queue the probe. The reply is `Queued`."""

    power: _Power
    variant: int
    duration_s: _Seconds
    correction: IqImbalance | None = None


class SendTone(_Message, frozen=True):
    """Queue a stretch of the power meter's tone, on the first antenna. The reply is `Queued`."""


class Listen(_Message, frozen=True):
    """Measure the probe of a radio with this many antennas. The reply is `Heard` or `Missed`."""

    after_s: _Seconds
    samples: Annotated[int, Meta(ge=1, le=1 << 18)]
    antennas: Annotated[int, Meta(ge=1, le=MOST_SAMPLES >> 12)]
    power: _Power
    variant: int
    spread_samples: Annotated[float, Meta(ge=0, le=1e6)]
    quiet: Quiet
    """The DC and noise that this radio measured just before, with the same correction."""
    correction: IqImbalance | None = None


class Finish(_Message, frozen=True):
    """Wait for the queued bursts to end. The reply is `Done`, or `Missed` if one failed."""


class Echo(_Message, frozen=True):
    """Time a burst through the radio's own leakage. The reply is `Delays` or `Missed`."""

    power: _Power


class Store(_Message, frozen=True):
    """Write a result on the radio's host. The reply is `Done` or `Failed`."""

    result: Result


class Queued(_Message, frozen=True):
    starts_in_s: _Seconds


class Heard(_Message, frozen=True):
    """The measurement of a probe from N transmit antennas at M receive antennas.

    The images and leakage at each receive antenna are linear in the errors of both radios, so they
    are reported as the terms of a weighted least-squares fit.
    """

    cfo_hz: Finite
    response: Complex
    """`[M, N, frequencies]`, without the common delay."""
    signal: Real
    """`[M]`, the probe's power."""
    residual: Real
    """`[M]`, the power of everything but the probe."""
    fading: Real
    """`[M]`, the part of the residual that comes from the channel changing."""
    floor: Real
    """`[M]`, the receiver's own noise and rounding."""
    tx_weights: Real
    """`[M, N]`, the inverse variance of each transmit image if the receive image were known."""
    rx_weights: Real
    """`[M]`, the inverse variance of each receive image if the transmit images were known."""
    overlaps: Complex
    """`[M, N]`, the cross terms. Where the two carriers agree, the images coincide."""
    tx_evidence: Complex
    rx_evidence: Complex
    carrier_gains: Complex
    """`[M, N]`, the channel at the sender's carrier, divided by the noise's standard deviation."""
    carrier: Complex
    """`[M]`, the amplitude received at the sender's carrier, divided by the same deviation."""


class Delays(_Message, frozen=True):
    """`[receive antennas, transmit antennas]`."""

    samples: Real
    snr: Real


class Missed(_Message, frozen=True):
    why: Literal["unheard", "clipped", "broken", "unsteady"]


class Done(_Message, frozen=True):
    path: Text = ""


class Failed(_Message, frozen=True):
    reason: Text


Task = Begin | SetGain | Hush | Send | SendTone | Listen | Finish | Echo | Store
Reply = About | Quiet | Queued | Heard | Delays | Missed | Done | Failed


class Bench(Protocol):
    """The CPU's radio is number 0, and an AP's is its id."""

    def ask(self, tasks: Mapping[int, Task]) -> dict[int, Reply]:
        """Run these tasks at the same time. A radio that does not reply is given `Failed`."""

    def pause(self, seconds: float) -> None: ...


def name_of(radio: int) -> str:
    return f"AP {radio}" if radio else "CPU"
