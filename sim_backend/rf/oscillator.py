"""A radio's reference oscillator, whose one error moves the carrier and the sample clock alike.

Air time, here and throughout the simulation, is in samples of a perfect clock.
"""

import math

import numpy as np

from dsp.arrays import Real
from sdr.config.radio import RadioConfig
from sim_backend.rf.profiles import Profile
from sim_backend.rf.randomness import generator

_KNOT_S = 1e-3
_CHUNK_KNOTS = 1024
_CHUNKS_KEPT = 4


class Oscillator:
    """A unit's oscillator, which keeps running while the radio is closed."""

    def __init__(self, profile: Profile, radio: RadioConfig, name: str) -> None:
        self.free_running = radio.clock == "internal"
        error_ppm = profile.clock_error_ppm
        if error_ppm is None:
            error_ppm = profile.clock_tolerance_ppm * generator(name, "error").uniform(-1, 1)
        self.error = 1e-6 * error_ppm if self.free_running else 0.0
        """Fractional frequency error at time zero."""
        self._cycles_per_sample = radio.frequency_hz / radio.sample_rate_hz
        self.carrier_offset = self.error * self._cycles_per_sample
        """The carrier's frequency offset in cycles a sample, without the random wander."""
        self._name = name
        self._knot_samples = _KNOT_S * radio.sample_rate_hz
        self._wander_hz = profile.wander_hz if self.free_running else 0
        self._drift_cycles = 0 if self.free_running else profile.drift_deg / 360
        self._chunk_starts = [(0.0, 0.0)]  # phase in cycles, and frequency in Hz
        self._chunks: dict[int, Real] = {}

    def count_at(self, time: float) -> float:
        """Samples that this clock has counted since time zero."""
        return time * (1 + self.error) + self._wandered_samples(time)

    def time_at(self, count: float) -> float:
        time = count / (1 + self.error)
        for _ in range(2 if self._wander_hz else 0):
            time = (count - self._wandered_samples(time)) / (1 + self.error)
        return time

    def cycles(self, times: Real) -> Real:
        """The carrier's phase error in cycles, at air times in ascending order."""
        steady = self.carrier_offset * times
        if not (self._wander_hz or self._drift_cycles):
            return steady
        first = max(0, math.floor(times[0] / self._knot_samples))
        knots = range(first, max(first, math.ceil(times[-1] / self._knot_samples)) + 1)
        walk = [self._knot(knot) for knot in knots]
        return steady + np.interp(times, np.array(knots) * self._knot_samples, walk)

    def _wandered_samples(self, time: float) -> float:
        if not self._wander_hz:
            return 0.0
        knot, part = divmod(max(time, 0) / self._knot_samples, 1)
        cycles = (1 - part) * self._knot(int(knot)) + part * self._knot(int(knot) + 1)
        return cycles / self._cycles_per_sample

    def _knot(self, knot: int) -> float:
        index, offset = divmod(knot, _CHUNK_KNOTS)
        if index not in self._chunks:
            for needed in range(min(index, len(self._chunk_starts) - 1), index + 1):
                self._walk(needed)
        return float(self._chunks[index][offset])

    def _walk(self, index: int) -> None:
        cycles, hz = self._chunk_starts[index]
        steps = generator(self._name, "walk", index).normal(0, math.sqrt(_KNOT_S), _CHUNK_KNOTS)
        frequency_hz = hz + self._wander_hz * np.cumsum(steps)
        walk = np.cumsum([cycles, *(frequency_hz * _KNOT_S + self._drift_cycles * steps)])
        if index + 1 == len(self._chunk_starts):
            self._chunk_starts.append((float(walk[-1]), float(frequency_hz[-1])))
        self._chunks[index] = walk
        if len(self._chunks) > _CHUNKS_KEPT:
            del self._chunks[next(iter(self._chunks))]
