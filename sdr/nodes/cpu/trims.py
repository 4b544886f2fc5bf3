"""From an AP's probes to its trim.

Trims are absolute. A probe shows the error that is left under the trim of its own frame, and the
two together give the trim that was needed. Filtering that is stable however late trims arrive.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import Complex
from dsp.ofdm import Offsets
from dsp.probes import ProbeFit
from dsp.tracking import PhaseTracker, wrap
from dsp.units import from_db
from sdr.control.messages import ImageTrim, ProbeReport, Trim
from sdr.phy.layout import Layout
from sdr.phy.phase_noise import short_symbol_factor

TYPICAL_DISTORTION = from_db(-30)
HIT = 3.0
"""A pilot whose noise is this many times the usual was hit by interference."""

_PHASE_NOISE = math.radians(0.7) ** 2
_MOST_GAIN = 2.0
_SMOOTHING, _IMAGE_SMOOTHING = 0.3, 0.15
_MOST_IMAGE = 0.3
_CALM = 1e-3  # A probe with this much error from motion counts half.


class ProbeReading(NamedTuple):
    """An AP's precoded channel, which should be the identity. Powers are relative to `gain`."""

    gain: complex
    delay_samples: float
    leakage: float
    distortion: float
    variance: float
    """Of `gain`."""
    image: float
    """The part of `distortion` that mirrors the probe about the carrier."""
    image_matrix: Complex
    """`[S, S]`: from each stream's mirror to each stream."""
    turning_matrix: Complex | None = None
    """The same for the mirror about the AP's own carrier, if that is another."""
    motion: float = 0.0
    sensitivity: float = 1.0
    """Both as in the AP's `ProbeReport`."""
    compression: float = math.nan
    """The part of `distortion` that follows the probe's own peaks. Unknown if it was clipped."""

    def error(self, slope_power: float) -> float:
        """All that it adds to a sum, given the mean square of a subcarrier's turn per sample."""
        of_gain = self.leakage + self.distortion + slope_power * self.delay_samples**2
        return min(abs(self.gain - 1) ** 2 + abs(self.gain) ** 2 * of_gain, 1.0)

    @property
    def doubt(self) -> float:
        """The variance of `gain` about the one that a trim should undo."""
        return self.variance + self.motion / (len(self.image_matrix) * (abs(self.gain) + 1e-6)) ** 2


def read_probe(
    layout: Layout, fit: ProbeFit, sent: ProbeReport, thermal: float, runs_free: bool, clipped: bool
) -> ProbeReading:
    """`thermal` is the CPU's own noise variance. An AP that `runs_free` has turned its samples."""
    gain, turning = fit.gain or sent.amplitude, None
    power = max(abs(fit.gain) ** 2, 1e-12 * sent.amplitude**2)
    if runs_free:
        carrier = Offsets(phase_rad=sent.carrier_rad, turn_rad=sent.turn_rad)
        turning = layout.pilots.turning_image(fit.received, fit.response, carrier) / gain
    return ProbeReading(
        fit.gain / sent.amplitude,
        fit.delay_samples,
        leakage=max(fit.response_power / power - 1, 0.0),
        distortion=(max(fit.noise_variance - thermal, 0.0) + fit.image_power) / power,
        variance=fit.noise_variance / (fit.received.size * power),
        image=fit.image_power / power,
        image_matrix=fit.image / gain,
        turning_matrix=turning,
        motion=sent.motion,
        sensitivity=sent.sensitivity,
        compression=math.nan if clipped else fit.compression / power,
    )


class _ImageLoop:
    def __init__(self) -> None:
        self.image: Complex | None = None
        self._readings = 0

    def update(self, applied: Complex | None, left: Complex) -> None:
        needed = left if applied is None else left + applied
        if max(map(abs, needed.ravel().tolist())) < _MOST_IMAGE:
            self._readings += 1
            held = np.zeros_like(needed) if self.image is None else self.image
            self.image = held + (needed - held) * max(_IMAGE_SMOOTHING, 1 / self._readings)


class TrimLoop:
    def __init__(self, layout: Layout, time_s: float) -> None:
        self._phase_noise = _PHASE_NOISE * short_symbol_factor(layout)
        self.phase = PhaseTracker(
            time_s, 0.0, 0.0, 0.3**2, phase_variance=self._phase_noise, wander_hz=0.03
        )
        self._log_gain = self._delay_samples = 0.0
        self._readings = 0
        self.forget_image()

    def forget_image(self) -> None:
        """It depends on the combiner, the channel and the AP's phase."""
        self._still, self._turning = _ImageLoop(), _ImageLoop()

    def trim_at(self, frame: int, time_s: float, period_s: float, backoff_db: float) -> Trim:
        """For the frame whose sum is on the air at this time."""
        return Trim(
            frame=frame,
            gain=math.exp(self._log_gain),
            phase_rad=wrap(self.phase.phase_at(time_s)),
            step_rad=self.phase.rate_rad_s * period_s,
            delay_samples=self._delay_samples,
            backoff_db=backoff_db,
        )

    def images(self, frame: int, combiner: int) -> ImageTrim:
        still, turning = self._still.image, self._turning.image
        return ImageTrim(frame=frame, combiner=combiner, image=still, turning_image=turning)

    def update(self, time_s: float, applied: Trim, reading: ProbeReading) -> None:
        needed = applied.phase_rad - cmath.phase(reading.gain)
        self.phase.update(time_s, needed, self._phase_noise + reading.doubt / 2)
        self._readings += 1
        weight = max(_SMOOTHING, 1 / (self._readings + 1))
        weight /= 1 + reading.motion / _CALM
        limit = math.log(_MOST_GAIN)
        log_gain = math.log(applied.gain / max(abs(reading.gain), 1e-6))
        step = max(-limit, min(limit, log_gain)) - self._log_gain
        self._log_gain += step * (1.0 if self._is_jump(step, reading) else weight)
        step = applied.delay_samples - reading.delay_samples - self._delay_samples
        self._delay_samples += step * (1.0 if self._is_jump(step, reading) else weight)

    def update_image(self, applied: ImageTrim, reading: ProbeReading) -> None:
        self._still.update(applied.image, reading.image_matrix)
        if reading.turning_matrix is not None:
            self._turning.update(applied.turning_image, reading.turning_matrix)

    @staticmethod
    def _is_jump(step: float, reading: ProbeReading) -> bool:
        return abs(step) > 0.1 + 5 * math.sqrt(reading.doubt)
