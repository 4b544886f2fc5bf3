"""The symbols before and after a sum, in which each AP that sends marks subcarriers of its own.

The marks are precoded like the sum, so each arrives with the amplitude that the CPU asked for. An
AP that marks only one end sent a broken burst.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Integer
from dsp.compiled import kernel
from dsp.ofdm import Ofdm
from dsp.sequences import known_phasors

_SIGMAS, _GUARD_DOUBT = 5, 4
# A mark counts from this share of its amplitude. An AP that shares a subcarrier leaks into it.
_FAINTEST_ALONE, _FAINTEST_SHARED, _HALF = 0.2, 0.4, 0.5


class RollCall:
    """A mark is a comb of subcarriers, on every stream while there are enough for that."""

    def __init__(self, ofdm: Ofdm, streams: int, aps: int) -> None:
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
        self._conjugates, self._fewest_cells = self._phasors.conj(), int(self._cells.min())
        self._faintest = _FAINTEST_ALONE if alone else _FAINTEST_SHARED
        self.share = float(self._cells.max() / cells.size)
        """The most of a symbol that one AP fills."""

    def marks(self, ap: int) -> Complex:
        """`[2, S, symbols, used]`: the opening one and the closing one, at unit amplitude."""
        return self._phasors * (self._owners == ap - 1)

    def is_legible(self, amplitude: float, noise_variance: float) -> bool:
        """Whether marks of this amplitude stand out of this noise."""
        signal = 2 * self._fewest_cells * (_HALF * amplitude) ** 2
        return bool((_SIGMAS - 1) ** 2 * noise_variance < signal)

    def read(
        self, end: int, grid: Complex, guard_power: float, amplitude: float, noise_variance: float
    ) -> NDArray[np.bool_] | None:
        """Which APs `[L]` marked the `grid` `[S, symbols, used]`. None if noise hides that.

        `end` is 0 for the opening marks and 1 for the closing ones.
        """
        # The unused subcarriers show interference too, but they are few and filtered.
        noise = max(guard_power, min(noise_variance, _GUARD_DOUBT * guard_power))
        if not self.is_legible(amplitude, noise):
            return None
        cells = np.multiply(grid, self._conjugates[end], dtype=np.complex64).ravel()
        levels = float(amplitude), float(noise), self._faintest
        return _marked(cells, self._owners[end].ravel(), self._cells, *levels)


@kernel
def _marked(
    cells: Complex,
    owners: Integer,
    counts: Integer,
    amplitude: float,
    noise: float,
    faintest: float,
) -> NDArray[np.bool_]:
    sums, energies = np.zeros(len(counts), np.complex128), np.zeros(len(counts))
    scale = 1 / amplitude
    for n in range(len(cells)):
        value = complex(cells[n].real * scale, cells[n].imag * scale)
        sums[owners[n]] += value
        energies[owners[n]] += value.real**2 + value.imag**2
    marked, noise = np.empty(len(counts), np.bool_), noise * scale**2
    for ap in range(len(counts)):
        count = counts[ap]
        threshold = min(max((_SIGMAS + 1) * math.sqrt(noise / (2 * count)), faintest), _HALF)
        # An AP whose timing or precoder is far off is in the sum too, but adds up only in power.
        surplus = energies[ap] / count - noise * (3 + 3 * _SIGMAS / math.sqrt(count))
        marked[ap] = abs(sums[ap]) / count > threshold or surplus > _HALF**2
    return marked
