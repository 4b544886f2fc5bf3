"""The waveform that is looked for, and what the search needs to know of it."""

import numpy as np
from scipy import fft

from dsp.arrays import Complex, Real, power, rotation

# Room for the tails of a fractional delay, which would otherwise wrap round.
_PADDING = 32
_MOST_PIECES = 16
_FEWEST_BINS = 6


class Waveform:
    """A known waveform at unit energy. Delays are in samples, offsets in radians a sample."""

    def __init__(self, samples: Complex) -> None:
        samples = samples / np.abs(samples).max()
        self.samples = samples / np.linalg.norm(samples)
        self.length = len(samples)
        self._spectrum = fft.fft(self.samples, fft.next_fast_len(self.length + _PADDING))
        self._frequencies = 2 * np.pi * fft.fftfreq(len(self._spectrum))
        self.times = np.arange(self.length) - power(self.samples) @ np.arange(self.length)

        # Near its peak, the log of the squared correlation falls as d^T curvature d, where d is
        # the error in (delay, offset).
        slopes = np.stack([self.delayed(np.zeros(1))[1][0], 1j * self.times * self.samples])
        slopes -= np.outer(slopes @ self.samples.conj(), self.samples)
        self.curvature: Real = (slopes @ slopes.conj().T).real

        # The highest squared correlation that a single tone can reach.
        self.tone_match = float(power(fft.fft(self.samples, 4 * self.length)).max() / self.length)
        self.pieces = _pieces_that_hide_lines(self.samples)

    def delayed(self, delays: Real) -> tuple[Complex, Complex]:
        """The waveform `[C, length]` at each delay, and its derivative by the delay."""
        spectra = self._spectrum * rotation(-delays[:, None] * self._frequencies)
        both = fft.ifft(np.stack([spectra, -1j * self._frequencies * spectra]))
        return both[0, :, : self.length], both[1, :, : self.length]


def spectra_of_pieces(samples: Complex, pieces: int) -> Complex:
    """Transform each of `pieces` equal parts of the last axis, and concatenate the spectra."""
    *batch, length = samples.shape
    size = length // pieces
    parts = samples[..., : pieces * size].reshape(*batch, pieces, size)
    return fft.fft(parts).reshape(*batch, pieces * size)


def _pieces_that_hide_lines(samples: Complex) -> int:
    """How many pieces to cut a periodic waveform into so that it fills its spectra, else 1."""

    def bins_filled(pieces: int) -> float:
        energies = power(spectra_of_pieces(samples, pieces))
        return float(energies.sum() ** 2 / ((energies**2).sum() + 1e-300))

    whole = bins_filled(1)
    for pieces in range(min(_MOST_PIECES, len(samples) // _FEWEST_BINS), 2, -1):
        if bins_filled(pieces) > max(2 * whole, _FEWEST_BINS * pieces):
            return pieces
    return 1
