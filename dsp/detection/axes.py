"""Square QAM as two independent real axes, and BPSK as one."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Integer, Real
from dsp.modulation import Constellation


@dataclass(frozen=True)
class Axes:
    count: int
    levels: Real  # [levels], indexed by the axis's share of the label
    bits: Integer  # [levels, bits on one axis]

    @classmethod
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
    values = axes.split(symbols)
    distances = [level * (level - 2 * values) for level in axes.levels]
    llrs = np.empty((*values.shape, axes.bits.shape[1]))
    for bit, column in enumerate(axes.bits.T):
        zero, one = ([distances[i] for i in np.flatnonzero(column == v)] for v in (0, 1))
        llrs[..., bit] = np.minimum.reduce(zero) - np.minimum.reduce(one)
    return llrs.reshape(*symbols.shape, constellation.bits_per_symbol) * sinr[:, :, None, None]
