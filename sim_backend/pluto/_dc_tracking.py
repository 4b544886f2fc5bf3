"""The AD9363's removal of DC, which also takes out whatever it hears on its own carrier."""

import math

import numpy as np
from scipy.signal import lfilter

from dsp._arrays import Complex

_CORNER_HZ = 30.0  # assumed, since ADI's code gives only the loop's register values
_LIMIT = 1 - 2**-11


class DcTracker:
    """The simulated radio's own offset is taken to be what the loop leaves, so it stays."""

    def __init__(self, residual: Complex, rate_hz: float) -> None:
        self._residual = residual[:, None]
        self._gain = -math.expm1(-2 * math.pi * _CORNER_HZ / rate_hz)
        self._estimate = np.zeros(self._residual.shape, np.complex128)

    def remove(self, block: Complex, tracking: bool) -> Complex:
        """When tracking stops, the last estimate is still taken off."""
        estimates = self._estimate
        if tracking:
            loop = [0, self._gain], [1, self._gain - 1]
            estimates, self._estimate = lfilter(*loop, block - self._residual, zi=self._estimate)
        parts = np.ascontiguousarray(block, np.complex64).view(np.float32)
        cleaned = np.ascontiguousarray(block - estimates, np.complex64).view(np.float32)
        # What the simulated radio has clipped was beyond the limit, and stays at it.
        return np.where(np.abs(parts) < _LIMIT, cleaned, parts).view(np.complex64)
