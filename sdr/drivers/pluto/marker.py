"""The marker: a short known burst that a Pluto times by its leakage into its own receiver."""

import hashlib

import numpy as np
from scipy import fft

from dsp.arrays import Complex
from dsp.units import from_db

LENGTH = 1024
# The squared correlation of random phases with any other signal is exponential with mean 1 /
# LENGTH, so one lag in e^32 is a false alarm. The marker is detected down to an SINR of -15 dB.
_THRESHOLD = 32 / LENGTH
_GUARD_LAGS = 32  # filter ringing may lift lags this near the peak past the threshold


class Marker:
    """Random QPSK, different for each name, on the first antenna."""

    def __init__(self, name: str, level_dbfs: float, antennas: int) -> None:
        quadrants = np.frombuffer(hashlib.shake_128(name.encode()).digest(LENGTH), np.uint8) % 4
        self._code = np.exp(0.5j * np.pi * (quadrants + 0.5))
        self.samples = np.zeros((antennas, LENGTH), np.complex64)
        self.samples[0] = from_db(level_dbfs / 2) * self._code
        self._tail: Complex = np.zeros((antennas, 0), np.complex128)

    def find(self, block: Complex, start_ticks: int) -> int | None:
        """Search each received block in turn, and return the marker's start tick once found."""
        heard = np.concatenate([self._tail, block - block.mean(axis=1, keepdims=True)], axis=1)
        start_ticks -= self._tail.shape[1]
        self._tail = heard[:, -(LENGTH + 2 * _GUARD_LAGS) :]
        size, lags = fft.next_fast_len(heard.shape[1]), heard.shape[1] - LENGTH + 1
        spectrum = fft.fft(heard, size) * fft.fft(self._code, size).conj()
        match = np.abs(fft.ifft(spectrum)[:, :lags]) ** 2
        running = np.pad(np.cumsum(np.abs(heard) ** 2, axis=1), ((0, 0), (1, 0)))
        # The floor keeps the FFT's rounding errors from being detected in all-zero input.
        energy = running[:, LENGTH:] - running[:, :-LENGTH] + 1e-9
        match[match < _THRESHOLD * LENGTH * energy] = 0
        peaks = match.max(axis=0)
        lag = int(peaks.argmax())
        if not peaks[lag] or lag >= lags - _GUARD_LAGS:  # the true peak may be yet to come
            return None
        return start_ticks + lag
