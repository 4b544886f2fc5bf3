"""A numerically controlled oscillator (NCO) on the host, for the last few hertz of tuning.

The FPGA's NCO restarts from phase zero at each burst, so its phase depends on when bursts are sent.
This one takes its phase from the tick count, so it is continuous like an analog oscillator's.
"""

from collections.abc import Sequence

import numpy as np

from dsp.arrays import Complex, Real

_PIECE = 1 << 14


class Nco:
    def __init__(self, shifts_hz: Sequence[float], sample_rate_hz: float) -> None:
        self._turns_per_tick = np.array(shifts_hz)[:, None] / sample_rate_hz
        self.active = bool(self._turns_per_tick.any())
        self._ramp = self._phasors(self._turns_per_tick * np.arange(_PIECE))

    def shift(self, samples: Complex, start_ticks: int) -> None:
        """Move `[channels, samples]` up in frequency, in place."""
        if not self.active:
            return
        for first in range(0, samples.shape[1], _PIECE):
            piece = samples[:, first : first + _PIECE]
            piece *= self._ramp[:, : piece.shape[1]]
            piece *= self._phasors(self._turns_per_tick * (start_ticks + first))

    @staticmethod
    def _phasors(turns: Real) -> Complex:
        return np.exp(2j * np.pi * (turns % 1)).astype(np.complex64)
