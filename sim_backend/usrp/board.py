"""What the stand-in's parts share: the clock, the analog settings and the way to the air.

The air runs in virtual time, and only the node's thread may use it. The driver's keeper thread sees
a frozen radio and cannot advance it, so time stands still for as long as a node computes.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsp.arrays import Complex, rotation
from sdr.config import Testbed
from sdr.drivers.usrp.library import Uhd
from sdr.drivers.usrp.radio import KEEPER_NAME
from sdr.identity import Node
from sim_backend.rf.hardware import RX_FULL_SCALE_DBM
from sim_backend.rf.profiles import profile_of
from sim_backend.runtime.air_access import AirAccess
from sim_backend.usrp.ad9361 import Ad9361
from sim_backend.usrp.models import Model
from sim_backend.usrp.releases import Release

_B2XX_CLOCK_HZ = 16e6


@dataclass
class Wiring:
    """What is plugged in, and how the host behaves. Tests may change it at any time."""

    connected: bool = True
    reference: bool = True
    pps: bool = True
    gps_fix: bool | None = None
    """None where no GPSDO is fitted."""
    lo_locks: bool = True
    pps_skew_s: float = 0
    """How much later each board gets the pulse than the one before."""
    latency_s: float = 2e-3
    """The delay from `send` to the FPGA."""
    return_latency_s: float = 2e-4
    """The delay from the FPGA to the host, for samples and messages."""
    host_clock_error: float = 0
    """How much faster the host's clock runs than true time, as a share."""
    neighbour: tuple[float, float] | None = None
    """A transmitter outside the band: its offset in Hz, and its power at a B2xx's port in dBm."""
    stamp_offset_ticks: float = 0
    """Received packets' times are the master clock's, so they may fall between samples."""
    messages: bool = True
    """Whether the transmitter's messages reach the host."""
    streams: bool = True
    """Whether received samples reach the host."""


@dataclass
class Chain:
    port: str
    rate_hz: float = 1e6
    gain_db: float = 0
    lo_hz: float = 1e9
    mixer_hz: float = 0
    tracks_dc: bool = True
    tuned_at_s: float | None = None
    """The command time of the last tuning."""


@dataclass
class Side:
    name: str
    chains: list[Chain]
    streamed: list[int] = field(default_factory=list)


class Board:
    def __init__(
        self,
        air: AirAccess,
        testbed: Testbed,
        node: Node,
        model: Model,
        boards: int,
        wiring: Wiring,
        uhd: Uhd,
    ) -> None:
        self.model, self.wiring, self.types = model, wiring, uhd.types
        self.release = Release.of(uhd.version)
        self.ad9361 = Ad9361(self.release.truncates_lo, _B2XX_CLOCK_HZ) if model.is_b2xx else None
        self.rate_hz, self._carrier_hz = testbed.radio.sample_rate_hz, testbed.radio.frequency_hz
        self._air, self._profile = air, profile_of(testbed.sim, node)
        self.tx, self.rx = (
            Side(name, [Chain(port) for _ in range(model.channels * boards)])
            for name, port in zip(("tx", "rx"), model.ports, strict=True)
        )
        self.radio = air.radio(node, hosted=False)
        self._truth = air.truth(node)
        self.delay_ticks = round(self._truth.latency_samples)
        self.lock = threading.RLock()
        self._on_air = True
        self.now, self._now_s = self.radio.now(), air.time_s
        """In the air's ticks, like every time in the stand-in that is not a TimeSpec."""
        self.offset_ticks = -self.now
        """The radio's own time minus the air's ticks."""
        self.transmitting: list[list[int]] = []
        """[first, end) of the recent stretches in which the transmitter ran."""

    def enter(self) -> bool:
        """Begin a call, and say whether this thread may use the air."""
        if not self.wiring.connected and self.model.is_b2xx:
            raise RuntimeError("EnvironmentError: IOError: usb transfer: LIBUSB_ERROR_NO_DEVICE")
        if not self._on_air or threading.current_thread().name == KEEPER_NAME:
            return False
        self.now, self._now_s = self.radio.now(), self._air.time_s
        return True

    def wait_until(self, ticks: int) -> None:
        self.radio.wait_until(ticks)
        self.now, self._now_s = self.radio.now(), self._air.time_s

    def counter(self) -> int:
        """The radio's count, which runs on even for a thread that finds the rest frozen."""
        return self.now + self.ticks(self._air.time_s - self._now_s)

    def timeout_ticks(self, timeout_s: float) -> int:
        """Networked models round a timeout down to whole milliseconds."""
        return self.ticks(timeout_s if self.model.is_b2xx else math.floor(timeout_s * 1e3) / 1e3)

    def ticks(self, duration_s: float) -> int:
        return round(duration_s * self.rate_hz)

    def to_spec(self, ticks: int) -> Any:
        return self.types.TimeSpec.from_ticks(ticks + self.offset_ticks, self._own_rate_hz())

    def from_spec(self, spec: Any) -> int:
        return spec.to_ticks(self._own_rate_hz()) - self.offset_ticks

    def _own_rate_hz(self) -> float:
        """A B2xx's clock misses its rate by parts in 1e8, which is many samples in a day."""
        chain = self.rx.chains[0]
        return chain.rate_hz if self._has_airs_rate(chain) else self.rate_hz

    def _has_airs_rate(self, chain: Chain) -> bool:
        return math.isclose(chain.rate_hz, self.rate_hz, rel_tol=1e-6)

    def apply_gains(self) -> None:
        """Set the simulated radio's gains. The two scales share their top (TX) or middle (RX)."""
        tx, rx = self._profile.tx_gains, self._profile.rx_gains
        tx_db = tx.most_db - self.model.tx_gains_db[1] + self.tx.chains[0].gain_db
        rx_db = (rx.most_db - self.model.rx_gains_db[1]) / 2 + self.rx.chains[0].gain_db
        if self._on_air:
            self.radio.set_gains(tx.nearest(tx_db), rx.nearest(rx_db))

    def leave_air(self) -> None:
        """Cancel all that is still to be sent. The radio is frozen from then on."""
        self._on_air = False
        self.radio.close()

    def compression(self) -> float:
        """The receiver's gain, which a neighbour lowers if it gets through the analog filter."""
        if self.ad9361 is None or self.wiring.neighbour is None:
            return 1.0
        offset_hz, power_dbm = self.wiring.neighbour
        level_dbfs = power_dbm + self.radio.settings.rx_gain_db - RX_FULL_SCALE_DBM
        return self.ad9361.gain_beside(offset_hz, level_dbfs)

    def to_air(self, samples: Complex, gains: Complex) -> Complex:
        """Apply gains, such as the carrier's rotation, as if they came after the IQ mixer.

        The simulated radio adds its image and offset later, so the samples are corrected for that.
        """
        errors = self._truth.tx_image[:, None], self._truth.lo_leakage[:, None]
        return _balanced(_unbalanced(samples, *errors) * gains, *errors)

    def from_air(self, samples: Complex, path: Callable[[Complex], Complex]) -> Complex:
        """Apply `path` to received samples as if it came before the receiver's IQ mixer."""
        errors = self._truth.rx_image[:, None], self._truth.dc_offset[:, None]
        return _unbalanced(path(_balanced(samples, *errors)), *errors)

    def carriers(self, side: Side, first: int, count: int, mixer_start: int) -> Complex:
        """Each chain's carrier relative to the air's. The NCO restarts at `mixer_start`.

        A chain on another rate or band is off the air.
        """
        chains, ticks = [side.chains[c] for c in side.streamed], first + np.arange(count)
        offsets_hz = np.array([[chain.lo_hz - self._carrier_hz] for chain in chains])
        mixers_hz = np.array([[chain.mixer_hz] for chain in chains])
        turns = (offsets_hz * ticks + mixers_hz * (ticks - mixer_start)) / self.rate_hz
        on_air = np.abs(offsets_hz + mixers_hz) < self.rate_hz / 2
        on_air &= np.array([[self._has_airs_rate(chain)] for chain in chains])
        return rotation(2 * np.pi * (turns % 1)) * on_air


def _unbalanced(samples: Complex, image: Complex, offset: Complex) -> Complex:
    return samples + image * samples.conj() + offset


def _balanced(samples: Complex, image: Complex, offset: Complex) -> Complex:
    centred = samples - offset
    return (centred - image * centred.conj()) * (1 / (1 - np.abs(image) ** 2))
