"""Removal of what is there all the time: DC, tones and strong neighbours in frequency.

Both estimates are medians over time, so bursts, the waveform among them, do not move them.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from dsp.arrays import Complex, power
from dsp.sync.waveform import Waveform

_MOST_SEGMENTS = 48
_FEWEST_SEGMENTS = 7


def remove_dc(samples: Complex, waveform: Waveform) -> Complex:
    """Subtract each antenna's DC offset from `[A, n]`, where it stands clear of the noise."""
    if samples.shape[1] < 1.5 * waveform.length:
        return samples
    means = _segments(samples, max(1, waveform.length // 4)).mean(axis=2)
    dc = np.median(means.real, axis=1) + 1j * np.median(means.imag, axis=1)
    error = np.median(np.abs(means - dc[:, None]), axis=1) / math.sqrt(means.shape[1])
    return samples - np.where(np.abs(dc) > 4 * error, dc, 0)[:, None].astype(samples.dtype)


def suppress_spurs(samples: Complex, waveform: Waveform, max_offset: float) -> Complex | None:
    """`[A, n]` with its spectrum's peaks cut down to the level in the waveform's band.

    Returns `None` if no peak is strong enough to matter. The filter has zero phase.
    """
    # The longer the segments, the narrower the notch that a tone leaves in the waveform's band.
    size = 2 * min(2 * waveform.length, samples.shape[1] // (_FEWEST_SEGMENTS + 1))
    if size < max(64, waveform.length):
        return None
    taper = np.hanning(size + 1)[:-1]
    spectra = power(fft.fft(_segments(samples, size) * taper.astype(np.float32)))
    spectrum = np.median(spectra.sum(axis=0), axis=0).astype(float)

    own = power(fft.fft(waveform.samples, 2 * size)).reshape(size, 2).mean(axis=1)
    order = np.argsort(spectrum)
    level = spectrum[order[np.searchsorted(np.cumsum(own[order]), own.sum() / 2)]]
    # A waveform sent over and over has lines of its own, anywhere within the offsets searched.
    reach = min(math.ceil(max_offset * size / (2 * np.pi)) + 1, size // 2)
    lines = sliding_window_view(np.pad(own, reach, "wrap"), 2 * reach + 1).max(axis=1)
    allowed = level * np.maximum(lines * own.sum() / (own**2).sum(), 1)
    if level == 0 or np.mean(np.maximum(spectrum - 3 * allowed, 0)) < level / 4:
        return None

    gain = np.where(spectrum > 3 * allowed, allowed / np.maximum(spectrum, allowed), 1)
    length = fft.next_fast_len(samples.shape[1] + size)
    taps = np.zeros(length, complex)
    taps[:size] = fft.fftshift(fft.ifft(gain)) * taper
    response = fft.fft(np.roll(taps, -size // 2)).real.astype(np.float32)
    return fft.ifft(fft.fft(samples, length) * response)[:, : samples.shape[1]]


def _segments(samples: Complex, size: int) -> Complex:
    """`[A, segments, size]`, spread evenly and overlapping by no more than half."""
    hop = max(size // 2, math.ceil((samples.shape[1] - size + 1) / _MOST_SEGMENTS))
    return sliding_window_view(samples, size, axis=1)[:, ::hop]
