"""A transmitter's power amplifier: its compression, its phase turn, and how it settles.

With `x` the input's power over the saturated power, Rapp's gain is `(1 + x^p)^(-1 / 2p)`. The phase
turns in proportion to the output's power. Samples are in root milliwatts.

The smoothness `p` and the saturation are fitted to Louis Brown's plots of one B200 at 500 MHz, in
madengr/usrp_rf_tests. The model is within 1 dB of their third-order intermodulation at gains of 85
and 89 dB, and pessimistic at lower gains.

The settling is assumed, and meant to be harsh; srsLTE opened its bursts on USRPs with 600 µs of
lead-in. A transmitter also settles while it sends zeros, and stays settled if its bursts follow
each other without a gap.
"""

import math
from functools import cache

import numpy as np

from dsp.arrays import Complex
from dsp.compiled import kernel, use_widest_vectors
from dsp.units import from_db
from sim_backend.rf.profiles import Profile

_SMOOTHNESS = 2.2
_TIME_CONSTANTS = 5  # in `settling_s`, after which 0.7 % of the first error is left
_TRANSIENT_TIME_CONSTANTS = 18  # what is left then is under single precision
_STEPS = 1024  # interpolating between them errs by under -110 dB


class Amplifier:
    def __init__(self, profile: Profile, sample_rate_hz: float) -> None:
        self._per_saturation = from_db(-profile.full_scale_dbm - profile.saturation_db)
        self._curve = _curve(profile.am_pm_deg)
        self._transient = _transient(
            profile.settling_s * sample_rate_hz / _TIME_CONSTANTS,
            profile.settling_gain_db,
            profile.settling_phase_deg,
        )

    def amplify(self, samples: Complex, on_for_ticks: int) -> None:
        """In place, for samples that begin this long after the transmitter was switched on."""
        transient = self._transient[on_for_ticks:][: samples.shape[1]]
        if transient.size:
            samples[:, : transient.size] *= transient
        if self._per_saturation:
            _compress(samples, np.float32(self._per_saturation), self._curve)


@cache
def _transient(time_constant_ticks: float, gain_db: float, phase_deg: float) -> Complex:
    """The gain at each tick of a burst's start. Its decibels and degrees decay exponentially."""
    ticks = np.arange(math.ceil(_TRANSIENT_TIME_CONSTANTS * time_constant_ticks))
    left = np.exp(-ticks / time_constant_ticks)
    gain = 10 ** (left * gain_db / 20) * np.exp(1j * left * math.radians(phase_deg))
    return gain.astype(np.complex64)


@cache
def _curve(am_pm_deg: float) -> Complex:
    """The gain times `sqrt(1 + x)`, against `x / (1 + x)`, which is smooth and covers any drive."""
    place = np.minimum(np.arange(_STEPS + 2) / _STEPS, 1)
    power_gain = (place**_SMOOTHNESS + (1 - place) ** _SMOOTHNESS) ** (-1 / _SMOOTHNESS)
    turn_rad = math.radians(am_pm_deg) * place * power_gain
    return (np.sqrt(power_gain) * np.exp(1j * turn_rad)).astype(np.complex64)


@kernel
def _compress(samples: Complex, per_saturation: np.float32, curve: Complex) -> None:
    """The look-ups have a loop of their own, so that the other loops vectorise."""
    use_widest_vectors()
    one, count = np.float32(1), samples.shape[1]
    steps, ends = np.empty(count, np.uint32), np.empty(2 * count, np.complex64)
    shares, scales = np.empty(count, np.float32), np.empty(count, np.float32)
    for row in range(samples.shape[0]):
        for i in range(count):
            sample = samples[row, i]
            drive = (sample.real * sample.real + sample.imag * sample.imag) * per_saturation
            shrink = one / (one + drive)
            place = drive * shrink * np.float32(_STEPS)
            place = place if place < _STEPS else np.float32(_STEPS)  # An overflow gives NaN.
            steps[i] = np.uint32(place)
            shares[i], scales[i] = place - np.float32(steps[i]), np.sqrt(shrink)
        for i in range(count):
            ends[2 * i], ends[2 * i + 1] = curve[steps[i]], curve[steps[i] + np.uint32(1)]
        for i in range(count):
            low, high = ends[2 * i], ends[2 * i + 1]
            real = (low.real + (high.real - low.real) * shares[i]) * scales[i]
            imag = (low.imag + (high.imag - low.imag) * shares[i]) * scales[i]
            samples[row, i] *= complex(real, imag)
