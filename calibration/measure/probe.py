"""The probe: a comb of tones, a few dozen to each antenna, none at another's mirror frequency.

IQ images therefore fall where nothing was sent. The probe is periodic, so any stretch of it can be
measured. Its tones are unevenly spaced, so carrier offset and delay are unambiguous.
"""

from functools import lru_cache

import numpy as np

from dsp.arrays import Complex, Integer, Real, rotation
from dsp.sequences import known_phasors

_CELLS = 16  # sub-bands on each side of the carrier; each antenna has one tone in each
_BAND = 0.375  # the probe's highest frequency over the sample rate, as in the frame
_BLOCK = 256
_PEAK = 0.7


class Probe:
    """Arrays are `[antennas, tones]`, and frequencies are in cycles a sample."""

    def __init__(self, antennas: int, variant: int) -> None:
        self.period = max(1024, 256 << (antennas - 1).bit_length())
        width = round(_BAND * self.period / _CELLS)
        order = np.angle(known_phasors("probe tones", _CELLS, width)).round(3)
        places = order.argsort(axis=1, kind="stable")[:, : 2 * antennas]
        bins = (2 + width * np.arange(_CELLS)[:, None] + places).T
        self.bins: Integer = np.concatenate([-bins[:antennas, ::-1], bins[antennas:]], axis=1)
        self.frequencies: Real = self.bins / self.period
        phasors = known_phasors(f"probe {variant}", *self.bins.shape)
        self.amplitudes: Complex = phasors / self.bins.size**0.5
        """The tones' amplitudes, scaled so that their total power is 1."""
        self.clean_power = float(_PEAK / np.abs(self.samples(1, 1).view(np.float32)).max()) ** 2
        """The highest power at which the probe does not clip, with room for a correction."""

    def samples(self, power: float, periods: int) -> Complex:
        spectrum = np.zeros((len(self.bins), self.period), complex)
        np.put_along_axis(spectrum, self.bins % self.period, self.amplitudes * power**0.5, axis=1)
        return np.tile(np.fft.ifft(spectrum, norm="forward").astype(np.complex64), periods)


@lru_cache(32)
def probe_of(antennas: int, variant: int = 0) -> Probe:
    """Variants have different tone phases, and so different intermodulation phases too."""
    return Probe(antennas, variant)


class Tones:
    """Tones at any frequencies over `count` samples, a multiple of 256.

    Each tone is factored into its phase at the start of a block and its rotation within a block.
    That replaces `tones x samples` exponentials by a product of two small matrices.
    """

    def __init__(self, frequencies: Real, count: int) -> None:
        self._within = _phasors(np.outer(frequencies, np.arange(_BLOCK)))
        self._starts = _phasors(np.outer(np.arange(0, count, _BLOCK), frequencies))

    def by_part(self, samples: Complex, parts: int) -> Complex:
        """The amplitudes in equal parts of `[antennas, count]`: `[antennas, parts, tones]`."""
        blocks = samples.reshape(len(samples), -1, _BLOCK) @ self._within.conj().T
        blocks *= self._starts.conj()
        return blocks.reshape(len(samples), parts, -1, blocks.shape[2]).mean(axis=2) / _BLOCK

    def measure(self, samples: Complex) -> Complex:
        return self.by_part(samples, 1)[:, 0]

    def play(self, amplitudes: Complex) -> Complex:
        """Synthesise samples `[antennas, count]` from the amplitudes `[antennas, tones]`."""
        return ((amplitudes[:, None] * self._starts) @ self._within).reshape(len(amplitudes), -1)


def _phasors(cycles: Real) -> Complex:
    return rotation(2 * np.pi * (cycles - np.rint(cycles)))
