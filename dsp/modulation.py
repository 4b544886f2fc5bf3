"""Gray-labelled BPSK and square QAM, mapped as in IEEE 802.11."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dsp.arrays import Complex, Integer, Real

__all__ = ["Constellation", "qam"]

_ORDERS = (2, 4, 16, 64)


@dataclass(frozen=True)
class Constellation:
    """Points of unit mean energy, indexed by their label.

    A label's first bit is its most significant. The first half of the bits chooses the real
    part and the second half the imaginary part; BPSK has only the real part.
    """

    order: int
    """The number of points: 2, 4, 16 or 64."""

    def __post_init__(self) -> None:
        if self.order not in _ORDERS:
            raise ValueError(f"no constellation of order {self.order!r}; use 2, 4, 16 or 64")

    @property
    def bits_per_symbol(self) -> int:
        """The number of bits that one point carries."""
        return int(self.order).bit_length() - 1

    @cached_property
    def points(self) -> Complex:
        """The complex points, `[order]`, so that `points[labels]` modulates. It is read-only."""
        ranks = np.arange(self._levels)
        axis = np.empty(self._levels)
        axis[_gray(ranks)] = (ranks - (self._levels - 1) / 2) * self._spacing
        points = axis + 0j if self.order == 2 else (axis[:, None] + 1j * axis).ravel()
        points.flags.writeable = False
        return points

    def labels(self, bits: Integer) -> Integer:
        """The labels `[...]` that carry `bits`, `[..., bits_per_symbol]`."""
        bits = np.asarray(bits)
        if bits.shape[-1:] != (self.bits_per_symbol,):
            raise ValueError(f"bits must be [..., {self.bits_per_symbol}], not {list(bits.shape)}")
        return bits @ (1 << self._shifts)

    def bits(self, labels: Integer) -> Integer:
        """The bits `[..., bits_per_symbol]` that `labels`, `[...]`, carry."""
        table = (np.arange(self.order)[:, None] >> self._shifts) & 1
        return np.take(table.astype(np.uint8), labels, axis=0)

    def nearest(self, symbols: Complex) -> Integer:
        """The label of the point closest to each of `symbols`, in the same shape."""
        symbols = np.asarray(symbols)
        flat = np.ravel(symbols).astype(np.result_type(symbols, np.complex64), copy=False)
        # Both axes in one pass over contiguous memory: the real part is the low byte of each pair.
        pairs = self._slice(flat.view(flat.real.dtype)).view("<u2")
        labels = pairs & 0xFF
        if self.order > 2:
            labels = labels << self.bits_per_symbol // 2 | pairs >> 8
        return labels.astype(np.intp).reshape(symbols.shape)

    @property
    def _shifts(self) -> Integer:
        return np.arange(self.bits_per_symbol)[::-1]

    @property
    def _levels(self) -> int:
        return 1 << (self.bits_per_symbol + 1) // 2

    @property
    def _spacing(self) -> float:
        return 2.0 if self.order == 2 else (6 / (self.order - 1)) ** 0.5

    def _slice(self, values: Real) -> Integer:
        if self._levels == 2:
            return (values > 0).view(np.uint8)
        # fmax and fmin, unlike clip, leave no NaN to cast.
        ranks = np.fmin(np.fmax(values / self._spacing + self._levels / 2, 0), self._levels - 1)
        return _gray(ranks.astype(np.uint8))


@cache
def qam(order: int) -> Constellation:
    """The constellation with `order` points: BPSK for 2, or 4-, 16- or 64-QAM.

    >>> qam(2).points.real.tolist()
    [-1.0, 1.0]
    >>> qam(16).bits(qam(16).nearest(np.array([1 - 0.3j]))).tolist()
    [[1, 0, 0, 1]]
    """
    return Constellation(order)


def _gray(ranks: Integer) -> Integer:
    return ranks ^ (ranks >> 1)
