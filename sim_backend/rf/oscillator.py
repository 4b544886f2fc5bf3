"""A radio's reference oscillator, whose one error moves the carrier and the sample clock alike.

Air time, here and throughout the simulation, is in samples of a perfect clock.
"""

import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import kernel, use_widest_vectors
from sdr.config.radio import RadioConfig
from sim_backend.rf.elementary import phasor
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
        self.knot_samples = _KNOT_S * radio.sample_rate_hz
        """The air time between the knots of the random walk, which is alike in every radio."""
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

    def knots(self, start: float, end: float) -> range:
        """The knots that enclose these air times."""
        return range(math.floor(start / self.knot_samples), math.floor(end / self.knot_samples) + 2)

    def cycles(self, knots: range) -> list[float]:
        """The carrier's phase error in cycles at these knots, between which it is linear."""
        steady = self.carrier_offset * self.knot_samples
        if not (self._wander_hz or self._drift_cycles):
            return [steady * knot for knot in knots]
        index, offset = divmod(knots.start, _CHUNK_KNOTS)
        if index >= 0 and offset + len(knots) <= _CHUNK_KNOTS:
            walk = self._chunk(index)[offset : offset + len(knots)].tolist()
        else:
            walk = [self._knot(max(knot, 0)) for knot in knots]
        return [steady * knot + cycles for knot, cycles in zip(knots, walk, strict=True)]

    def _wandered_samples(self, time: float) -> float:
        if not self._wander_hz:
            return 0.0
        knot, part = divmod(max(time, 0) / self.knot_samples, 1)
        cycles = (1 - part) * self._knot(int(knot)) + part * self._knot(int(knot) + 1)
        return cycles / self._cycles_per_sample

    def _knot(self, knot: int) -> float:
        index, offset = divmod(knot, _CHUNK_KNOTS)
        return float(self._chunk(index)[offset])

    def _chunk(self, index: int) -> Real:
        if index not in self._chunks:
            for needed in range(min(index, len(self._chunk_starts) - 1), index + 1):
                self._walk(needed)
        return self._chunks[index]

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


def phasors_between(cycles: Real, first: float, pace: float, count: int) -> Complex:
    """A carrier that has these phases at knots 0, 1, 2 and so on, at knots `first + pace * i`."""
    turn = np.empty(count, np.complex64)
    _interpolate_phasors(cycles, first, pace, turn)
    return turn


@kernel
def _interpolate_phasors(cycles: Real, first: float, pace: float, turn: Complex) -> None:
    use_widest_vectors()
    end = 0
    for knot in range(cycles.size - 1):
        begin, end = end, min(max(math.ceil((knot + 1 - first) / pace), 0), turn.size)
        if knot == cycles.size - 2:
            end = turn.size
        slope = cycles[knot + 1] - cycles[knot]
        at_begin = cycles[knot] + slope * (first + pace * begin - knot)
        for i in range(end - begin):
            phase = at_begin + slope * pace * i
            turn[np.uint64(begin + i)] = phasor(np.float32(phase - np.rint(phase)))
