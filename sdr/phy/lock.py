"""What a node learns from the CPU's beacons: their timing, their carrier and the downlink.

The downlink is kept in a frame of reference that turns and slides with the CPU's clock. A burst
sent with the predicted offsets therefore meets only the channel's own motion, whether the radios
share a reference or run free. The CPU's calibration holds for as long as the lock does.
"""

import cmath
import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.carrier import CarrierTracker
from dsp.channel_estimation import correlate, gain_and_delay
from dsp.ofdm import Offsets
from dsp.outliers import UsualLevel
from dsp.prediction import ChannelPredictor
from dsp.tracking import AMBIGUOUS_RAD, wrap
from sdr.config import Testbed
from sdr.identity import Node
from sdr.phy.band import max_cfo_hz
from sdr.phy.beacon import HeardBeacon
from sdr.phy.layout import Layout
from sdr.phy.phase_noise import short_symbol_factor

_PHASE_NOISE = math.radians(0.5) ** 2  # what the LOs leave in one pilot symbol's phase
_FREE_WANDER_HZ, _SHARED_WANDER_HZ = 1.0, 0.01
_SHARED_RATE_RAD_S = 0.03
_SETTLING_BEACONS = 5
_TIMING_GAIN = 0.3
_CHANGED = 0.3  # the share of a downlink that is new when the channel counts as another
_BLURRED = 0.1  # With this much unforeseen, a change of the mean delay is motion and not timing.
_HIT = 2.5  # a beacon's noise over the usual


def settling_s(layout: Layout) -> float:
    """How long a free-running node averages beacons before it knows the turns between two.

    A beacon shows the frequency only roughly if it is short, as at a high sample rate.
    """
    phase_noise = _PHASE_NOISE * short_symbol_factor(layout)
    step_variance = 2 * phase_noise * (layout.period / layout.beacon.pilot_spacing) ** 2
    return step_variance / AMBIGUOUS_RAD**2 * layout.period_s


class Lock:
    def __init__(
        self,
        testbed: Testbed,
        node: Node,
        layout: Layout,
        heard: HeardBeacon,
        ticks: int,
        offsets: Offsets,
    ) -> None:
        self._layout, self._carrier_hz = layout, testbed.radio.frequency_hz
        self._shared, self._predicts = not max_cfo_hz(testbed, node), testbed.ota.prediction
        self._phase_noise = _PHASE_NOISE * short_symbol_factor(layout)
        self._first_frame = self.frame = heard.frame
        """The last frame whose beacon was trusted."""
        # Ticks can be too large for a float to hold their fractions.
        self._origin, self._arrival = ticks, offsets.delay_samples - layout.beacon.body_start
        self._middle = layout.beacon.body_start + layout.beacon.body_samples / 2
        self._shape = (*heard.downlink.response.shape[:2], len(layout.basis))
        self._predictor = ChannelPredictor(heard.frame, *self._on_basis(heard, 1))
        self._noise, self._noise_share = UsualLevel(), UsualLevel()
        self._is_hit(heard)
        self.snr = heard.snr
        self.beacons, self.channel_jumps, self.frame_hit = 1, 0, -1
        self.settled = False
        """Set for good once the next beacon's phase can be predicted to within half a turn."""
        self.carrier = CarrierTracker(
            self._time_s(heard.frame, self._middle),
            offsets.phase_rad + offsets.turn_rad * layout.beacon.body_samples / 2,
            (offsets.turn_rad + heard.turn_rad) * layout.sample_rate_hz,
            self._rate_variance(heard),
            phase_variance=self._phase_variance(heard),
            wander_hz=_SHARED_WANDER_HZ if self._shared else _FREE_WANDER_HZ,
        )

    @property
    def cfo_hz(self) -> float:
        return self.carrier.rate_rad_s / (2 * math.pi)

    @property
    def doppler_hz(self) -> float:
        """The channel's RMS Doppler spread, or 0 if no motion stands out from the noise."""
        return self._predictor.doppler / self._layout.period_s

    def predict(self, frame: int, position: float) -> tuple[int, Offsets]:
        """The tick at which a position in a frame is heard here, and the offsets from there on."""
        drift = self._drift
        exact = self._arrival + ((frame - self.frame) * self._layout.period + position) * (
            1 + drift
        )
        whole = round(exact)
        phase_rad = self.carrier.phase_at(self._time_s(frame, position - (exact - whole)))
        turn_rad = self.carrier.rate_rad_s / self._layout.sample_rate_hz / (1 + drift)
        return self._origin + whole, Offsets(exact - whole, drift, phase_rad, turn_rad)

    def downlinks(self, frame: int, *positions: float) -> tuple[Complex, Real]:
        """`[positions, N, M, basis]` in a frame past or to come, and their relative errors."""
        if self._predicts:
            return self._downlinks(frame, positions)
        held, errors = self._downlinks(self.frame, (self._middle,) * len(positions))
        ages = frame - self.frame + (np.array(positions) - self._middle) / self._layout.period
        return held, errors + np.minimum((2 * np.pi * self._predictor.doppler * ages) ** 2, 2)

    def _downlinks(self, frame: int, positions: tuple[float, ...]) -> tuple[Complex, Real]:
        middle, period = self._middle, self._layout.period
        later = tuple([(position - middle) / period for position in positions])
        channels, errors = self._predictor.predict(frame, later)
        return channels.astype(np.complex64).reshape(-1, *self._shape), errors

    def frame_after(self, ticks: int) -> int:
        """The first frame whose beacon starts after `ticks`."""
        periods = (ticks - self._origin - self._arrival) / (self._layout.period * (1 + self._drift))
        return self.frame + math.floor(periods) + 1

    def update(self, heard: HeardBeacon) -> None:
        """Take a beacon that was read with the predicted offsets."""
        if self._is_hit(heard):
            self.frame_hit = heard.frame
            return
        layout, measured, predictor = self._layout, heard.downlink.response, self._predictor
        self._arrival += (heard.frame - self.frame) * layout.period * (1 + self._drift)
        self.frame, self.snr = heard.frame, heard.snr
        self.beacons += 1
        on_basis, errors = self._downlinks(heard.frame, (self._middle,))
        expected, unforeseen = layout.on_subcarriers(on_basis[0]), errors.item()
        products, power, expected_power = correlate(measured, expected)
        gain, delay = gain_and_delay(layout.ofdm, products)
        error = heard.downlink.error_variance * measured.size
        explained = abs(gain * layout.ofdm.used) ** 2 / (expected_power + 1e-100)
        # A channel that is new in every beacon is one that moves fast.
        allowed = (_CHANGED + 4 * unforeseen) * power + 4 * error
        if power - explained > allowed and len(predictor) >= _SETTLING_BEACONS:
            predictor.restart(heard.frame, *self._on_basis(heard, 1))
            time_s = self._time_s(heard.frame, self._middle)
            self.carrier.restart_readings(time_s, self._phase_variance(heard))
            self.channel_jumps += 1
            return
        slip = delay * (1.0 if abs(delay) > 0.3 else _TIMING_GAIN)
        slip *= max(0.0, 1 - unforeseen / _BLURRED)
        self._arrival += slip
        self._follow(heard, cmath.phase(gain), slip, unforeseen)
        if self.beacons >= _SETTLING_BEACONS and not self.settled:
            self._try_to_settle()

    def learn(self) -> None:
        """Study how the channel moves. This can wait until a beacon has been answered."""
        self._predictor.learn()

    def _follow(self, heard: HeardBeacon, turned: float, slip: float, unforeseen: float) -> None:
        """Keep the downlink, and split its turn between the oscillator and the channel."""
        layout, predictor, carrier = self._layout, self._predictor, self.carrier
        time_s = self._time_s(heard.frame, self._middle)
        back = layout.ofdm.delay(-slip, cmath.rect(1, -turned))
        phase_rad = carrier.phase_at(time_s) + turned
        if carrier.is_ambiguous_at(time_s):
            rate = carrier.rate_rad_s + heard.turn_rad * layout.sample_rate_hz
            predictor.remove_phases(carrier.update_rate(rate, self._rate_variance(heard)))
        predictor.add(heard.frame, *self._on_basis(heard, back))
        turned, variance = wrap(phase_rad - carrier.phase_at(time_s)), self._phase_variance(heard)
        evidence = predictor.phase_evidence()
        predictor.remove_phases(carrier.update(time_s, turned, variance, unforeseen / 2, evidence))

    def _try_to_settle(self) -> None:
        carrier = self.carrier
        self.learn()
        # Motion would take seconds to average out of the rate, so a cable is believed if it can be.
        doubt_rad_s = 3 * carrier.rate_error_rad_s + 2 * math.pi * self.doppler_hz
        if self._shared and abs(carrier.rate_rad_s) < doubt_rad_s:
            self._predictor.remove_phases(carrier.update_rate(0.0, _SHARED_RATE_RAD_S**2))
        self.settled = not carrier.is_ambiguous_at(self._time_s(self.frame + 1, self._middle))

    def _is_hit(self, heard: HeardBeacon) -> bool:
        """Thermal noise keeps its level, and distortion its share of the beacon."""
        excesses = (
            self._noise.excess(heard.downlink.noise_variance),
            self._noise_share.excess(1 / heard.snr),
        )
        return min(excesses) > _HIT

    def _on_basis(self, heard: HeardBeacon, weights: Complex | float) -> tuple[Complex, float]:
        """The beacon's downlink `[pairs, basis]`, and the variance of each coefficient."""
        basis, estimate = self._layout.basis, heard.downlink
        rows = estimate.response.reshape(-1, basis.shape[1]) * weights
        return rows.dot(basis.T), estimate.error_variance * basis.shape[1] / len(basis)

    @property
    def _drift(self) -> float:
        """One oscillator drives the carrier and the samples, so the carrier tells both."""
        return -self.cfo_hz / self._carrier_hz

    def _time_s(self, frame: int, position: float) -> float:
        samples = (frame - self._first_frame) * self._layout.period + position
        return samples / self._layout.sample_rate_hz

    def _phase_variance(self, heard: HeardBeacon) -> float:
        pilots = len(heard.downlink.response) * self._layout.ofdm.used
        return (self._phase_noise + 1 / (2 * heard.snr * pilots)) / 2

    def _rate_variance(self, heard: HeardBeacon) -> float:
        spacing_s = self._layout.beacon.pilot_spacing / self._layout.sample_rate_hz
        return 4 * self._phase_variance(heard) * (1 + 1 / heard.snr) / spacing_s**2
