"""Running means of the CPU's readings. Errors are powers relative to the wanted signal's."""

import cmath
import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from dsp.arrays import Real
from dsp.units import from_db, to_db
from sdr.config import Testbed
from sdr.monitoring.health.prediction import UNKNOWN, Predictor
from sdr.phy.layout import Layout
from sdr.phy.sum_receiver import TRUSTED_GAINS
from sdr.results import Frame, Result
from sdr.results.records import ApReading

_NAN = math.nan
_DRIFTING_RAD_S = 0.7
_CLIPPING = 1e-3  # a signal counts as clipping above this fraction of its samples
_PREDICTION_S = 0.03  # Error rates are predicted only so often, so that fast frames keep up.


class PerAp(NamedTuple):
    """One AP's values in a frame, or arrays of all APs' means. A flag's mean is a fraction."""

    in_sum: Any
    late: Any
    limiting: Any
    clips: Any
    beacon_clips: Any
    clipped: Any
    """The fraction of its transmitted samples that clipped."""
    clipping: Any
    snr_db: Any
    cfo_hz: Any
    power_mw: Any
    cost_db: Any
    drifting: Any
    drift_rad_s: Any
    """The drift rate, in only those frames in which the AP is drifting."""
    doppler_hz: Any
    beacon_hit: Any
    # The remaining fields are known only in frames in which this AP was probed.
    phase_squared: Any = _NAN
    phase: Any = _NAN
    timing: Any = _NAN
    leakage: Any = _NAN
    beacon_clipping: Any = _NAN
    images: Any = _NAN
    distortion: Any = _NAN
    compression: Any = _NAN
    motion: Any = _NAN
    """What the AP expected motion to add to `phase`, `timing` and `leakage`."""


class PerFrame(NamedTuple):
    dropped: float
    noise: float = _NAN
    clips: float = _NAN
    clipping: float = _NAN
    incoherent_share: float = _NAN
    strongest_db: float = _NAN
    """The SNR of the strongest user, over all the APs' antennas."""
    error_rate: float = _NAN
    """The users' error rate, as the CPU predicts it: of codewords if there is a code."""
    error_rate_wired: float = _NAN
    interfered: float = _NAN
    interference: float = _NAN
    share_left: float = _NAN
    """Of the error, once the layers have removed what the CPU expects them to."""


class Means:
    """Means that skip NaN, and forget with a time constant of `memory` additions."""

    def __init__(self, shape: tuple[int, ...], memory: float) -> None:
        self._sums, self._counts = np.zeros(shape), np.zeros(shape)
        self._kept = math.exp(-1 / memory)

    def add(self, values: Real) -> None:
        known = np.isfinite(values)
        self._sums *= self._kept
        self._counts *= self._kept
        np.add(self._sums, values, out=self._sums, where=known)
        self._counts += known

    def values(self) -> Real:
        """The means, with NaN where there has been no value, or none recently."""
        unknown = np.full(self._sums.shape, _NAN)
        return np.divide(self._sums, self._counts, out=unknown, where=self._counts > 0.05)


class Tally:
    def __init__(self, aps: int, memory_frames: float = math.inf) -> None:
        self._aps = Means((aps, len(PerAp._fields)), memory_frames)
        self._frames = Means((len(PerFrame._fields),), memory_frames)

    def add(self, aps: Real, frame: Real) -> None:
        self._aps.add(aps)
        self._frames.add(frame)

    def means(self) -> tuple[PerAp, PerFrame]:
        return PerAp(*self._aps.values().T), PerFrame(*self._frames.values().tolist())


class Meter:
    """Turns a frame's readings into what a `Tally` adds."""

    def __init__(self, testbed: Testbed, layout: Layout) -> None:
        self._burst_samples = [layout.sum_samples * count for count in testbed.ap_antennas]
        self._slope_power = layout.ofdm.slope_power
        self._predictor, self._snr = Predictor(testbed), testbed.access.snr
        self._stride = math.ceil(_PREDICTION_S / layout.period_s)
        self.first_frames = 0
        """So many frames at the start all get a prediction."""

    def measure(self, result: Result) -> tuple[Real, Real]:
        frame = result.frame
        gains = {reading.ap: _gain(reading) for reading in frame.aps if reading.probed}
        # The common pilot removes the error that all APs share, so only their spread counts.
        summed = sum(reading.state == "in sum" for reading in frame.aps)
        mean = sum(gains.values()) / max(len(gains), 1)
        common: complex = 1.0
        weight = 1 - 1 / max(summed, 1)
        if gains and not TRUSTED_GAINS[0] < abs(mean) < TRUSTED_GAINS[1]:
            weight = 1
        elif len(gains) > 1:
            common, weight = mean, weight * len(gains) / (len(gains) - 1)
        rows = [
            self._ap(reading, weight * abs(gains.get(reading.ap, common) - common) ** 2)
            for reading in frame.aps
        ]
        return np.array(rows, float), np.array(self._frame(frame, result), float)

    def _ap(self, reading: ApReading, phase: float) -> PerAp:
        sent = reading.state == "in sum"
        clipped = reading.clipped / self._burst_samples[reading.ap - 1] if sent else _NAN
        drifting = sent and abs(reading.drift_rad_s) > _DRIFTING_RAD_S
        every_frame = (
            sent,
            reading.late,
            reading.limiting,
            clipped > _CLIPPING,
            reading.clipped_received > 1,
            clipped,
            clipping_error(clipped),
            reading.snr_db,
            reading.cfo_hz,
            from_db(reading.power_dbm),
            reading.cost_db,
            drifting,
            reading.drift_rad_s if drifting else _NAN,
            reading.doppler_hz,
            reading.beacon_hit,
        )
        if not reading.probed:
            return PerAp(*every_frame)
        # A probe's figures are relative to the AP's measured gain; refer them to a gain of 1.
        gain_db = reading.gain_error_db
        leakage = from_db(reading.leakage_db + gain_db)
        images = 0.0 if math.isnan(reading.image_db) else from_db(reading.image_db + gain_db)
        compression = from_db(reading.compression_db + gain_db)
        named = images + (0.0 if math.isnan(compression) else compression)
        # A clipped beacon spoils the precoder, and that shows as leakage.
        spoilt = leakage if reading.clipped_received > 1 else 0.0
        return PerAp(
            *every_frame,
            phase_squared=reading.phase_error_rad**2,
            phase=phase,
            timing=min(reading.delay_error_samples**2 * self._slope_power, 2) * from_db(gain_db),
            leakage=leakage - spoilt,
            beacon_clipping=spoilt,
            images=images,
            distortion=max(from_db(reading.distortion_db + gain_db) - named, 0.0),
            compression=compression,
            motion=from_db(reading.motion_db),
        )

    def _frame(self, frame: Frame, result: Result) -> PerFrame:
        if frame.contents is None:
            return PerFrame(dropped=True)
        clipped, rates = frame.clipped / max(frame.samples.size, 1), UNKNOWN
        if frame.sequence < self.first_frames or frame.sequence % self._stride == 0:
            rates = self._predictor.error_rates(result)
        strongest_db = to_db(self._snr * np.max(frame.contents.total.get("gain", 0)))
        noise = from_db(-max(frame.snr_db, -30))
        clipping, share = clipping_error(clipped), frame.contents.incoherent_share
        hit = result.interfered, result.interference
        plan = frame.contents.layers
        left = plan.error_left(plan.error) / plan.error if plan else 1.0
        return PerFrame(
            False, noise, clipped > _CLIPPING, clipping, share, strongest_db, *rates, *hit, left
        )


def clipping_error(share: float) -> float:
    """The relative error power of a complex Gaussian signal with this fraction clipped."""
    if not share > 0:
        return share
    # The probability of each of the two tails, of I and of Q.
    tail = (1 - math.sqrt(1 - min(share, 1))) / 2
    limit = -NormalDist().inv_cdf(tail)
    return 2 * ((1 + limit**2) * tail - limit * NormalDist().pdf(limit))


def _gain(reading: ApReading) -> complex:
    return cmath.rect(from_db(reading.gain_error_db / 2), reading.phase_error_rad)
