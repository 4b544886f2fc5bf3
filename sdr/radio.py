"""The radio interface: timed bursts on a radio's own sample clock.

Samples are complex64 `[antennas, samples]` with full scale 1.0 on each of I and Q. Time is in
integer ticks of the radio's own sample clock; two radios' tick counts need not agree.

A radio receives without pause and keeps a short history, so a node may ask for a window after it
has begun. That is what lets frames overlap their processing, and it keeps the receiver's NCO
running. Samples received during its own transmission take no reciprocal path, and may be anything.
"""

from abc import abstractmethod
from dataclasses import dataclass
from enum import StrEnum
from importlib.metadata import entry_points

import numpy as np

from dsp.arrays import Complex
from sdr.config import Testbed
from sdr.config.radio import emulated_model
from sdr.errors import InputError, RunError
from sdr.host.resources import Closing
from sdr.identity import Node

__all__ = [
    "BurstReport",
    "Capabilities",
    "Capture",
    "Outcome",
    "Radio",
    "RadioError",
    "Settings",
    "open_radio",
    "prepare_burst",
]

PEAK_OVER_MEAN_DB = 14.0  # headroom of a default transmit gain above ota.p_max_dbm
_DC_SETTLING_S = 0.05  # about ten time constants of an X310's DC removal, and assumed for the rest


class RadioError(RunError):
    """The radio cannot go on. Its transmitter is off."""


class Outcome(StrEnum):
    """How a burst or a received window ended."""

    OK = "ok"
    """Nothing went wrong."""
    LATE = "late"
    """A burst missed its time, and none of it was sent."""
    UNDERFLOW = "underflow"
    """Some of a burst may have been sent, or sent at the wrong time."""
    OVERFLOW = "overflow"
    """Received samples were lost, or have left the history."""
    TIMEOUT = "timeout"
    """The radio did not answer in time; what it did is unknown."""


@dataclass(frozen=True)
class Capabilities:
    """What a radio is, and how early or late it can be asked for things."""

    model: str
    """The name of the radio's model."""
    serial: str
    """Its serial number, under which its calibration files are kept."""
    antennas: int
    """The number of antennas in use."""
    lead_ticks: int
    """How far ahead of `now()` a burst must start."""
    history_ticks: int
    """How far behind `now()` a received window may start."""
    timestamps: bool
    """Whether the radio keeps time. It is false where the driver counts samples itself."""
    simulated: bool
    """Whether the radio is simulated or emulated."""


@dataclass(frozen=True)
class Settings:
    """The settings that the radio applied, which may differ from those requested."""

    frequency_hz: float
    """The carrier frequency."""
    sample_rate_hz: float
    """The sample rate, which is also the rate of ticks."""
    tx_gain_db: float
    """The transmit gain, on the radio's own scale."""
    rx_gain_db: float
    """The receive gain, on the radio's own scale."""
    full_scale_dbm: float
    """Nominal output of one antenna for samples of magnitude 1, at this gain."""
    backoff_db: float = 0.0
    """Measured back-off from full scale that keeps the output undistorted; 0 if not measured."""


@dataclass(frozen=True)
class Capture:
    """A received window. The samples are always full length, and zero where they were lost."""

    samples: Complex
    """The samples, as complex64 `[antennas, samples]` with full scale 1.0."""
    start_ticks: int
    """The time of the first sample."""
    outcome: Outcome = Outcome.OK
    """Whether the window came whole."""
    clipped: int = 0
    """How many samples reached the converter's limit."""


@dataclass(frozen=True)
class BurstReport:
    """What became of one burst."""

    start_ticks: int
    """The time for which it was queued."""
    outcome: Outcome = Outcome.OK
    """Whether it was sent whole and on time."""
    clipped: int = 0
    """How many samples were limited to full scale."""


class Radio(Closing):
    """One radio, used from one thread. Leaving a `with` block silences and closes it."""

    capabilities: Capabilities
    """What this radio is and can do."""
    settings: Settings
    """The settings in force."""

    epoch: int = 0
    """Goes up whenever phases or timing may have jumped: a gain change, a lost sample."""

    _lo_shortfalls_hz: tuple[tuple[float, ...], tuple[float, ...]] = ((), ())
    """How far each TX and RX LO is below the carrier, where an NCO corrects the difference."""

    @abstractmethod
    def now(self) -> int:
        """The radio's clock, in ticks."""

    @abstractmethod
    def wait_until(self, ticks: int) -> None:
        """Block until `now()` is at least `ticks`."""

    @abstractmethod
    def receive(self, start_ticks: int, count: int) -> Capture:
        """Block until `count` samples from `start_ticks` on are in, and return them."""

    def prepare_to_transmit(self) -> None:
        """Block until bursts can be timed. A radio without timestamps sends a marker for that."""

    @abstractmethod
    def transmit(self, samples: Complex, start_ticks: int) -> None:
        """Queue `samples`, `[antennas, n]`, to be sent from `start_ticks` on, and return at once.

        Bursts must come in order, and 64 or more ticks apart.
        """

    @abstractmethod
    def finished_bursts(self) -> list[BurstReport]:
        """A report for each burst that has ended or failed since the last call."""

    @abstractmethod
    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        """Set the analog gains to `tx_gain_db` and `rx_gain_db`, and update `settings`.

        This moves the phases of the radio's chains.
        """

    def _hold_dc(self, held: bool) -> None:
        """Stop or resume the receiver's own DC removal, which hides other radios' LO leakage."""
        if self._track_dc(True) and held:
            self.wait_until(self.now() + round(_DC_SETTLING_S * self.settings.sample_rate_hz))
            self._track_dc(False)

    def _track_dc(self, on: bool) -> bool:
        """Switch the receiver's DC removal. False if it has none that can be switched."""
        return False

    @abstractmethod
    def close(self) -> None:
        """Drop queued bursts, mute the transmitter and release the radio. Safe to call twice."""


def prepare_burst(samples: Complex, antennas: int) -> tuple[Complex, int]:
    """Check and clip a burst, as a driver must before it sends one.

    Args:
        samples: The burst, `[antennas, n]`, with full scale 1.0 on each of I and Q.
        antennas: The number of antennas that the radio has.

    Returns:
        A contiguous complex64 copy within full scale, and how many samples were clipped.
    """
    burst = np.array(samples, dtype=np.complex64, order="C")
    if burst.ndim != 2 or burst.shape[0] != antennas or burst.shape[1] == 0:
        raise ValueError(f"a burst has shape [{antennas}, samples], not {list(burst.shape)}")
    parts = burst.view(np.float32)
    if parts.min() >= -1 and parts.max() <= 1:
        return burst, 0
    if not np.isfinite(parts).all():
        raise ValueError("a burst holds NaN or infinity")
    clipped = int(np.count_nonzero((np.abs(burst.real) > 1) | (np.abs(burst.imag) > 1)))
    np.clip(parts, -1, 1, out=parts)
    return burst, clipped


def refuse_overlap(start_ticks: int, previous_end_ticks: float) -> None:
    if start_ticks < previous_end_ticks:
        raise ValueError(
            f"a burst at tick {start_ticks} starts before the last one ends, "
            f"at {previous_end_ticks}"
        )


def open_radio(testbed: Testbed, node: Node) -> Radio:
    """Open the radio of `node`, with the driver and settings that `testbed` gives for it.

    A driver is a function with this signature in the entry-point group `airsum.radios`. With the
    address `emulated:MODEL`, it runs on a stand-in for its device, on the simulated air.
    """
    config = testbed.radio_of(node)
    name, drivers = config.driver, entry_points(group="airsum.radios")
    if name not in drivers.names:
        known = ", ".join(sorted(drivers.names))
        raise InputError(f"radio.driver is {name!r} for {node.named}; use one of: {known}")
    if emulated_model(config) is not None:
        drivers = entry_points(group="airsum._stand_ins")
        if name not in drivers.names:
            raise InputError(
                f"{node.section}.radio.address is {config.address!r}, but the driver {name!r} has "
                "no stand-in; give a real address, or install airsum again if it is usrp or pluto"
            )
    return drivers[name].load()(testbed, node)
