"""The first-order loop with which a stand-in's receiver estimates the DC that it hears."""

import math

import numpy as np
from scipy.signal import lfilter

from dsp.arrays import Complex

_CORNER_HZ = 30.0  # an X310's, which is assumed for a B2xx and a Pluto too


class DcLoop:
    def __init__(self, channels: int, rate_hz: float) -> None:
        self._gain = -math.expm1(-2 * math.pi * _CORNER_HZ / rate_hz)
        self._estimate = np.zeros((channels, 1), np.complex128)

    def estimates(self, block: Complex, tracking: bool) -> Complex:
        """The DC to subtract from `[channels, samples]`. Without tracking, it stays as it was."""
        estimates = self._estimate
        if tracking:
            loop = [0, self._gain], [1, self._gain - 1]
            estimates, self._estimate = lfilter(*loop, block, zi=self._estimate)
        return estimates
