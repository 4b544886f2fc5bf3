"""Square QAM as two independent real axes, and BPSK as one."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dsp.arrays import Complex, Integer, Real
from dsp.compiled import kernel
from dsp.modulation import Constellation


@dataclass(frozen=True)
class Axes:
    count: int
    levels: Real  # [levels], indexed by the axis's share of the label
    bits: Integer  # [levels, bits on one axis]

    @classmethod
    @cache
    def of(cls, constellation: Constellation) -> "Axes":
        count = min(constellation.bits_per_symbol, 2)
        width = constellation.bits_per_symbol // count
        levels = constellation.points.real[:: 1 << width * (count - 1)].copy()
        return cls(count, levels, np.arange(len(levels))[:, None] >> np.arange(width)[::-1] & 1)

    def split(self, values: Complex) -> Real:
        """`[..., count]`: the real part and, unless BPSK, the imaginary part."""
        return np.stack([values.real, values.imag][: self.count], axis=-1)


def demap(symbols: Complex, sinr: Real, constellation: Constellation) -> Real:
    """Max-log LLRs `[B, K, T, bits]` of unbiased symbols `[B, K, T]` with SINRs `[B, K]`."""
    axes = Axes.of(constellation)
    symbols = np.ascontiguousarray(symbols, complex)
    values = symbols.view(float) if axes.count == 2 else symbols.real.copy()
    llrs = np.empty((sinr.size, axes.count * symbols.shape[-1], axes.bits.shape[1]))
    _demap(values.reshape(llrs.shape[:2]), sinr.ravel(), axes.levels, axes.bits, llrs)
    return llrs.reshape(*symbols.shape, constellation.bits_per_symbol)


@kernel
def _demap(values: Real, sinr: Real, levels: Real, bits: Integer, llrs: Real) -> None:
    nearest = np.empty((2, values.shape[1]))
    for row in range(len(values)):
        for bit in range(bits.shape[1]):
            for n in range(values.shape[1]):
                nearest[0, n] = nearest[1, n] = np.inf
            for index in range(len(levels)):
                level, side = levels[index], bits[index, bit]
                for n in range(values.shape[1]):
                    distance, least = level * (level - 2 * values[row, n]), nearest[side, n]
                    nearest[side, n] = distance if distance < least else least
            for n in range(values.shape[1]):
                llrs[row, n, bit] = (nearest[0, n] - nearest[1, n]) * sinr[row]
