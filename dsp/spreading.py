"""Rotations that all nodes share, which share out the energy of any values evenly."""

from functools import lru_cache

from scipy import fft

from dsp.arrays import Complex
from dsp.sequences import known_phasors


def spread(values: Complex) -> Complex:
    """Rotate along the first axis. Sparse or heavy-tailed values come out with light tails.

    >>> import numpy as np
    >>> abs(spread(np.array([0, 0, 2, 0], np.complex64))).round(3).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    before, after = _phasors(values.shape)
    return fft.fft(values * before, axis=0, norm="ortho", overwrite_x=True) * after


def despread(values: Complex) -> Complex:
    """The inverse of `spread`."""
    before, after = _phasors(values.shape)
    return fft.ifft(values * after.conj(), axis=0, norm="ortho", overwrite_x=True) * before.conj()


@lru_cache(maxsize=4)
def _phasors(shape: tuple[int, ...]) -> tuple[Complex, Complex]:
    """Without the second, a lone value would become a tone, and so one huge sample in OFDM."""
    return known_phasors("spreading before", *shape), known_phasors("spreading after", *shape)
