"""Whether a correlation peak is the waveform or chance.

Whatever the spectrum of a stationary background, the phases of its Fourier coefficients are
uniform and independent. Given their magnitudes, a chance correlation is a random walk with known
step lengths, one for each frequency. Its tail needs no noise level, and counts only the band that
the waveform and the background share.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from dsp.arrays import Complex, Real, power
from dsp.sync.waveform import Waveform, spectra_of_pieces

_TINY = 1e-150
_EMPTY = 1e-12
_FEW_TONES = 3
# Which sixteenths of the waveform lie in each piece that leaves out a quarter or more.
_PIECES = np.array(
    [np.roll(np.arange(16) < size, first) for size in range(1, 13) for first in range(17 - size)],
    float,
).T
_PARTIAL_LLR = 2.0  # How much likelier a piece must be than the whole, as a natural logarithm
_UNLIKE = 0.5  # A match is partial if the rest matches under this share of the piece's match
# The largest non-circularity that a short stretch of circular noise commonly shows.
_CIRCULAR = 0.3


def significance_threshold(
    waveform: Waveform, starts: int, max_offset: float, false_alarms: float
) -> float:
    """The significance that background alone exceeds `false_alarms` times in a whole search.

    Rice's formula counts the peaks of a smooth random field above a level. Here the field is
    the correlation over delay and offset, and its smoothness the waveform's band and duration.
    """
    extents = np.array([starts, 2 * max_offset])
    along_delay, along_offset = extents * np.sqrt(np.abs(waveform.curvature.diagonal()) / np.pi)
    level = 20.0
    for _ in range(3):
        root = math.sqrt(level)
        peaks = 1 + (along_delay + along_offset) * root + along_delay * along_offset * 2 * level
        level = math.log(peaks / false_alarms)
    return level


def significance(windows: Complex, shapes: Complex, waveform: Waveform, qualities: Real) -> Real:
    """Minus the log of the chance that background alone matches as well, for each window.

    `windows` is `[C, A, length]` and `shapes` is `[C, length]`, as `align` gives them.
    """
    # Interference reaches every antenna, so decorrelate them to count it as evidence only once.
    energies, directions = np.linalg.eigh(windows @ windows.conj().swapaxes(1, 2))
    # Rounding leaves a faint copy of the strongest direction in an empty one.
    directions = directions * (energies > _EMPTY * energies[:, -1:])[:, None]
    windows = directions.conj().swapaxes(1, 2) @ windows
    inflation = _variance_inflation(windows, shapes)
    scores = _by_pieces(windows, shapes, inflation, 1)
    # A periodic waveform has few spectral lines, so its walk has few steps. If it matches better
    # than a few tones could, the background is not tones, and each piece is independent evidence.
    if waveform.pieces > 1 and (rich := qualities**2 > _FEW_TONES * waveform.tone_match).any():
        apart = _by_pieces(windows[rich], shapes[rich], inflation[rich], waveform.pieces)
        scores[rich] = np.maximum(scores[rich], apart)
    return scores


def _by_pieces(windows: Complex, shapes: Complex, inflation: Real, pieces: int) -> Real:
    terms = spectra_of_pieces(windows, pieces) * spectra_of_pieces(shapes, pieces).conj()[:, None]
    total = (_walk_exponent(np.abs(terms), np.abs(terms.sum(axis=2))) / inflation).sum(axis=1)
    # Fisher's method: by chance, each antenna's exponent is a unit exponential.
    orders = np.arange(windows.shape[1])
    series = special.xlogy(orders, total[:, None]) - special.gammaln(orders + 1)
    return total - np.logaddexp.reduce(series, axis=1)


def is_partial(windows: Complex, shapes: Complex, scores: Real) -> NDArray[np.bool_]:
    """Whether a piece of the waveform, without the rest, explains each window clearly better.

    Other signals repeat parts of a preamble, as 802.11n's second training fields do.
    """
    sixteenth = np.minimum(16 * np.cumsum(power(shapes).mean(axis=0)), 15).astype(int)
    parts = (sixteenth[:, None] == np.arange(16)).astype(float)
    correlations = (windows * shapes.conj()[:, None]) @ parts
    whole = correlations.sum(axis=2, keepdims=True)
    shares = (correlations * whole.conj()).real.sum(axis=1) / (power(whole).sum(axis=1) + _TINY)
    expected = power(shapes) @ parts + _TINY
    likelier = scores[:, None] * ((shares @ _PIECES) ** 2 / (expected @ _PIECES) - 1) > _PARTIAL_LLR

    # A receive gain that is still settling, or a chirp's fade, leaves the rest of the waveform weak
    # or rotated in phase, but each sixteenth of it keeps its shape.
    shaped = power(correlations).sum(axis=1) / expected
    energy = power(windows).sum(axis=1) @ parts + _TINY
    inside, outside = (shaped @ piece / (energy @ piece) for piece in (_PIECES, 1 - _PIECES))
    return (likelier & (outside < _UNLIKE * inside)).any(axis=1)


def _walk_exponent(steps: Real, distance: Real) -> Real:
    """Chernoff's exponent for a walk of `steps` in random directions to end `distance` away."""
    total = steps.sum(axis=-1) + _TINY
    steps, distance = steps / total[..., None], np.minimum(distance / total, 1 - 1e-6)
    # Any tilt (Chernoff's parameter) gives a valid bound. This one is optimal for short and for
    # nearly straight walks of equal steps, and close to optimal in between.
    tilt = distance * (2 - distance**2) / (1 - distance**2) / ((steps**2).sum(axis=-1) + _TINY)
    tilted = tilt[..., None] * steps
    return np.maximum(tilt * distance - (np.log(special.i0e(tilted)) + tilted).sum(axis=-1), 0)


def _variance_inflation(windows: Complex, shapes: Complex) -> Real:
    """How much more a chance correlation varies than in a stationary, circular background.

    The background may peak where the waveform does, or share its one real axis, as BPSK does.
    """
    correlation = windows @ shapes.conj()[:, :, None]
    residual = windows - correlation * shapes[:, None]
    terms = residual * shapes.conj()[:, None] * np.exp(-1j * np.angle(correlation))
    # What is left of a clean match is rounding error, and says nothing of the background.
    floor = 0.05 * power(windows).mean(axis=2) + _TINY
    variance = power(terms).sum(axis=2) + floor
    bursty = np.maximum(variance / (power(residual).mean(axis=2) + floor), 1)
    one_axis = (terms**2).real.sum(axis=2) / variance
    return bursty * np.where(one_axis > _CIRCULAR, 1 + one_axis, 1)
