"""The coarse search: every whole-sample delay against a grid of carrier offsets."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from dsp.arrays import Complex, Real, power
from dsp.sync.waveform import Waveform

# Below this share of the strongest window's energy, a correlation is the FFT's rounding error.
_SILENCE = 1e-11
# Points transformed at once: few enough to stay in the cache.
_BATCH = 1 << 15


def scan(samples: Complex, waveform: Waveform, max_offset: float) -> tuple[Real, Real]:
    """For each start in `[A, n]`, the best squared normalised correlation and its offset."""
    antennas, length = len(samples), waveform.length
    starts = samples.shape[1] - length + 1
    size = 1 << max(8, math.ceil(math.log2(4 * length)))
    hop = size - length + 1
    padded = np.zeros((antennas, math.ceil(starts / hop) * hop + length - 1), np.complex64)
    padded[:, : samples.shape[1]] = samples
    spectra = fft.fft(sliding_window_view(padded, size, axis=1)[:, ::hop])

    # Offsets are whole FFT bins, so each is a cyclic shift of one spectrum. Neighbouring offsets
    # differ by half a cycle over the waveform, which loses at most 0.9 dB.
    step = size // (2 * length)
    reach = max(0, math.ceil(max_offset * size / (2 * np.pi * step) - 0.5))
    matched = np.tile(fft.fft(waveform.samples, size).conj().astype(np.complex64), 2)
    best = np.zeros((spectra.shape[1], hop), np.float32)
    best_shift = np.zeros(best.shape, np.int32)
    rows = max(1, _BATCH // (antennas * size))
    for first in range(0, len(best), rows):
        part = slice(first, first + rows)
        for shift in range(-reach * step, reach * step + 1, step):
            product = spectra[:, part] * matched[-shift % size :][:size]
            strength = power(fft.ifft(product, overwrite_x=True)).sum(axis=0)[:, :hop]
            np.copyto(best_shift[part], shift, where=strength > best[part])
            np.maximum(best[part], strength, out=best[part])

    running = np.concatenate([[0], np.cumsum(power(samples).sum(axis=0), dtype=np.float64)])
    energy = running[length:] - running[:-length]
    score = best.ravel()[:starts] / (energy + _SILENCE * energy.max())
    offset = best_shift.ravel()[:starts] * (2 * np.pi / size)
    return score, np.clip(offset, -max_offset, max_offset)
