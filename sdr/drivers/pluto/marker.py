"""A short burst that a Pluto sends in order to hear it leak into its own receiver."""

import hashlib

import numpy as np
from scipy import fft

from dsp.arrays import Complex
from dsp.units import from_db

LENGTH = 1024
# The squared correlation of random phases with anything else is exponential with mean 1 / LENGTH,
# so a lag passes by chance once in e^32. The marker itself passes down to 15 dB below the rest.
_THRESHOLD = 32 / LENGTH
_SKIRT = 32  # lags on either side of the peak that filters' ringing may lift past the threshold


class Marker:
    """Random QPSK, different for each name, on the first antenna."""

    def __init__(self, name: str, level_dbfs: float, antennas: int) -> None:
        quadrants = np.frombuffer(hashlib.shake_128(name.encode()).digest(LENGTH), np.uint8) % 4
        self._code = np.exp(0.5j * np.pi * (quadrants + 0.5))
        self.samples = np.zeros((antennas, LENGTH), np.complex64)
        self.samples[0] = from_db(level_dbfs / 2) * self._code
        self._tail: Complex = np.zeros((antennas, 0), np.complex128)

    def find(self, block: Complex, start_ticks: int) -> int | None:
        """Given each received block in turn: the tick nearest its start, once it has been heard."""
        heard = np.concatenate([self._tail, block - block.mean(axis=1, keepdims=True)], axis=1)
        start_ticks -= self._tail.shape[1]
        self._tail = heard[:, -(LENGTH + 2 * _SKIRT) :]
        size, lags = fft.next_fast_len(heard.shape[1]), heard.shape[1] - LENGTH + 1
        spectrum = fft.fft(heard, size) * fft.fft(self._code, size).conj()
        match = np.abs(fft.ifft(spectrum)[:, :lags]) ** 2
        running = np.pad(np.cumsum(np.abs(heard) ** 2, axis=1), ((0, 0), (1, 0)))
        # The floor keeps the transform's rounding from passing in digital silence.
        energy = running[:, LENGTH:] - running[:, :-LENGTH] + 1e-9
        match[match < _THRESHOLD * LENGTH * energy] = 0
        peaks = match.max(axis=0)
        lag = int(peaks.argmax())
        if not peaks[lag] or lag >= lags - _SKIRT:  # the true peak may be yet to come
            return None
        return start_ticks + lag
