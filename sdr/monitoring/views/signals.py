"""Constellations and the spectrum. Each frame stores an excerpt, which is processed on demand."""

from collections import deque

import numpy as np
import scipy.fft

from dsp.arrays import Complex
from dsp.modulation import qam
from dsp.units import to_db
from sdr.config import Testbed
from sdr.monitoring.views.snapshot import Constellation, Spectrum
from sdr.results import Result

_FRAMES = 8
_USER_POINTS, _ALL_POINTS = 2048, 32768
_BINS, _SEGMENTS, _ANTENNAS = 256, 8, 2
_MARGIN = 2.0  # the plots' half-width, relative to the outermost constellation point


class Signals:
    def __init__(self, testbed: Testbed) -> None:
        self._qam = qam(testbed.access.order)
        points = self._qam.points
        self.ideal = [(round(point.real, 4), round(point.imag, 4)) for point in points.tolist()]
        outermost = max(real for real, _ in self.ideal)
        self.reach = min(_MARGIN * outermost, outermost + 0.9) if len(points) <= 4 else 1.6
        self._kept = min(_USER_POINTS, _ALL_POINTS // testbed.access.users) // _FRAMES
        self._sample_rate_hz = testbed.radio.sample_rate_hz
        self._symbols: deque[Complex] = deque(maxlen=_FRAMES)
        self._samples: deque[Complex] = deque(maxlen=_FRAMES)
        window = np.blackman(_BINS + 1)[:-1]
        self._window = (window / window.sum()).astype(np.float32)

    def add(self, result: Result) -> None:
        samples = result.frame.samples
        if segments := min(samples.shape[1] // _BINS, _SEGMENTS):
            # Antennas take turns, so that all are seen.
            first = result.frame.sequence * _ANTENNAS % len(samples)
            excerpt = samples[first : first + _ANTENNAS, : segments * _BINS]
            self._samples.append(excerpt.copy().reshape(-1, _BINS))
        if result.decisions is not None and result.decisions.symbols.size:
            # Take a few symbols from many blocks, since each block has its own fading.
            symbols = result.decisions.symbols
            blocks = symbols[:: -(-len(symbols) // self._kept)]
            chosen = blocks[:, :, : self._kept // len(blocks)].swapaxes(0, 1)
            self._symbols.append(chosen.copy().reshape(len(chosen), -1))

    def constellations(self) -> list[Constellation]:
        if not self._symbols:
            return []
        symbols = np.nan_to_num(np.concatenate(self._symbols, axis=1)).astype(np.complex128)
        errors = np.abs(symbols - self._qam.points[self._qam.nearest(symbols)]) ** 2
        pairs = symbols.view(np.float64).reshape(len(symbols), -1, 2) * (127 / self.reach)
        inside = (np.abs(pairs) <= 127).all(axis=-1)
        return [
            Constellation(iq[shown].round().astype(np.int8).tobytes(), -to_db(float(error.mean())))
            for iq, shown, error in zip(pairs, inside, errors, strict=True)
        ]

    def spectrum(self) -> Spectrum | None:
        """Welch's estimate, scaled so that a full-scale tone reads 0 dBFS."""
        if not self._samples:
            return None
        bins = scipy.fft.fft(np.concatenate(self._samples) * self._window)
        power = scipy.fft.fftshift((np.abs(bins) ** 2).mean(axis=0, dtype=float))
        level_dbfs = (10 * np.log10(power + 1e-20)).round(1).tolist()
        return Spectrum(-self._sample_rate_hz / 2, self._sample_rate_hz / _BINS, level_dbfs)
