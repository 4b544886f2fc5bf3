"""The AD9363's removal of DC, which also takes out whatever it hears on its own carrier."""

import numpy as np

from dsp.arrays import Complex
from sim_backend.rf.dc_loop import DcLoop

_LIMIT = 1 - 2**-11


class DcTracker:
    """The simulated radio's own offset is taken to be what the loop leaves, so it stays."""

    def __init__(self, residual: Complex, rate_hz: float) -> None:
        self._residual = residual[:, None]
        self._loop = DcLoop(len(residual), rate_hz)

    def remove(self, block: Complex, tracking: bool) -> Complex:
        estimates = self._loop.estimates(block - self._residual, tracking)
        parts = np.ascontiguousarray(block, np.complex64).view(np.float32)
        cleaned = np.ascontiguousarray(block - estimates, np.complex64).view(np.float32)
        # What the simulated radio has clipped was beyond the limit, and stays at it.
        return np.where(np.abs(parts) < _LIMIT, cleaned, parts).view(np.complex64)
