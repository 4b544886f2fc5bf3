"""The symbols before and after a sum, in which each AP that sends marks subcarriers of its own.

The marks are precoded like the sum, so each arrives with the amplitude that the CPU asked for. An
AP that marks only one end sent a broken burst.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real, power
from dsp.interference import guard_bins
from dsp.ofdm import Ofdm
from dsp.sequences import known_phasors

_SIGMAS, _GUARD_DOUBT = 5, 4
# A mark counts from this share of its amplitude. An AP that shares a subcarrier leaks into it.
_FAINTEST_ALONE, _FAINTEST_SHARED, _HALF = 0.2, 0.4, 0.5


class RollCall:
    """A mark is a comb of subcarriers, on every stream while there are enough for that."""

    def __init__(self, ofdm: Ofdm, streams: int, aps: int) -> None:
        self._ofdm, self._aps = ofdm, aps
        self.symbols = math.ceil(aps / (streams * ofdm.used))
        """At each end."""
        self.samples = self.symbols * ofdm.symbol_samples
        shape = (streams, self.symbols, ofdm.used)
        cells = np.arange(math.prod(shape)).reshape(shape)
        alone = aps <= ofdm.used
        owners = (cells % ofdm.used if alone else cells) % aps
        # The closing marks lie elsewhere in the band, so that no fade can hide both.
        self._owners = np.stack([owners, np.roll(owners, ofdm.used // 2 + 1, axis=-1)])
        self._phasors = known_phasors("roll call", 2, *shape)
        self._cells = np.bincount(owners.ravel(), minlength=aps)
        self._faintest = _FAINTEST_ALONE if alone else _FAINTEST_SHARED
        self.share = float(self._cells.max() / cells.size)
        """The most of a symbol that one AP fills."""

    def marks(self, ap: int) -> Complex:
        """`[2, S, symbols, used]`: the opening one and the closing one, at unit amplitude."""
        return self._phasors * (self._owners == ap - 1)

    def is_legible(self, amplitude: float, noise_variance: float) -> bool:
        """Whether marks of this amplitude stand out of this noise."""
        return bool(
            (_SIGMAS - 1) ** 2 * noise_variance < 2 * self._cells.min() * (_HALF * amplitude) ** 2
        )

    def read(
        self, end: int, samples: Complex, amplitude: float, noise_variance: float
    ) -> NDArray[np.bool_] | None:
        """Which APs `[L]` marked combined samples `[S, samples]`. None if noise hides that.

        `end` is 0 for the opening marks and 1 for the closing ones.
        """
        spectra = self._ofdm.spectra(samples)
        # The unused subcarriers show interference too, but they are few and filtered.
        unused = float(power(guard_bins(self._ofdm, spectra)).mean())
        noise = max(unused, min(noise_variance, _GUARD_DOUBT * unused))
        if not self.is_legible(amplitude, noise):
            return None
        noise /= amplitude**2
        deviation = np.sqrt(noise / (2 * self._cells))
        cells = self._ofdm.used_bins(spectra) * self._phasors[end].conj() / amplitude
        coherent = np.hypot(self._mean(end, cells.real), self._mean(end, cells.imag))
        threshold = np.clip((_SIGMAS + 1) * deviation, self._faintest, _HALF)
        # An AP whose timing or precoder is far off is in the sum too, but adds up only in power.
        surplus = self._mean(end, power(cells)) - noise * (3 + 3 * _SIGMAS / np.sqrt(self._cells))
        return (coherent > threshold) | (surplus > _HALF**2)

    def _mean(self, end: int, values: Real) -> Real:
        return np.bincount(self._owners[end].ravel(), values.ravel(), self._aps) / self._cells
