"""Max-log LLRs for vectors of up to eight bits, where brute force is faster than a tree search.

The vector is cut in two. The metric of halves `i` and `j` is `energy[i, j]`, which holds for the
whole block, plus one term from each half. No step branches, so all of them vectorise.
"""

import math

import numpy as np

from dsp.arrays import Complex, Integer, Real
from dsp.compiled import kernel
from dsp.detection.axes import Axes
from dsp.modulation import Constellation

_HALF_BITS = 4
_SIDE = 1 << _HALF_BITS
_BATCH = 256


def fits_table(users: int, constellation: Constellation, max_nodes: int) -> bool:
    return users * constellation.bits_per_symbol <= 2 * _HALF_BITS and max_nodes >= _SIDE**2


def table_llrs(
    gramian: Complex, matched: Complex, snr: float, constellation: Constellation
) -> Real:
    """`[B, K, T, bits]` for whitened sums."""
    (blocks, users, symbols), axes = matched.shape, Axes.of(constellation)
    width = axes.bits.shape[1]
    # Bit b of a half's index is bit `4 * half + b` of the vector. Spare bits change nothing.
    halves = np.zeros((2, users, _SIDE), complex)
    places = np.empty((users * axes.count, width), np.uint32)
    for entry in range(len(places)):
        half, slot = divmod(entry, _HALF_BITS // width)
        user, axis = divmod(entry, axes.count)
        levels = axes.levels[np.arange(_SIDE) >> slot * width & len(axes.levels) - 1]
        halves[half, user] += math.sqrt(snr) * 1j**axis * levels
        places[entry] = _HALF_BITS * half + slot * width + np.arange(width)[::-1]
    first, second = halves
    vectors = (first[:, :, None] + second[:, None, :]).reshape(users, -1)
    products = (vectors[:, None] * vectors.conj()).reshape(users**2, -1)
    to_energy = np.stack([products.real, products.imag], axis=1).reshape(2 * users**2, -1)
    both = -2 * np.concatenate([first, second], axis=1)
    to_terms = np.stack([both.real, both.imag], axis=1).reshape(2 * users, -1)

    llrs = np.empty((blocks, users, symbols, constellation.bits_per_symbol))
    for start in range(0, blocks, _BATCH):
        part = slice(start, start + _BATCH)
        energy = gramian[part].reshape(-1, users**2).view(float) @ to_energy
        terms = matched[part].swapaxes(1, 2).copy().view(float).reshape(-1, 2 * users) @ to_terms
        _least_by_bit(energy, terms, places.reshape(users, -1), llrs[part])
    return llrs


@kernel
def _least_by_bit(energy: Real, terms: Real, places: Integer, llrs: Real) -> None:
    blocks, users, symbols, bits = llrs.shape
    table = np.empty(2 * _SIDE * _SIDE)  # [the other half's index, half, this half's index]
    least, found = np.empty(2 * _SIDE), np.empty(2 * _HALF_BITS)
    for b in range(blocks):
        for i in range(_SIDE):
            for j in range(_SIDE):
                entry = energy[b, _SIDE * i + j]
                table[2 * _SIDE * j + i] = table[2 * _SIDE * i + _SIDE + j] = entry
        for t in range(symbols):
            row = np.uint64(b * symbols + t)
            for i in range(2 * _SIDE):
                least[i] = np.inf
            for other in range(_SIDE):
                first, second = terms[row, other], terms[row, _SIDE + other]
                for i in range(2 * _SIDE):
                    metric = table[2 * _SIDE * other + i] + (second if i < _SIDE else first)
                    least[i] = metric if metric < least[i] else least[i]
            for i in range(2 * _SIDE):
                least[i] += terms[row, i]
            # Fold each half in two, from its top bit down.
            for half in range(2):
                origin = half * _SIDE
                for bit in range(_HALF_BITS - 1, -1, -1):
                    zero = one = np.inf
                    for i in range(1 << bit):
                        low, high = least[origin + i], least[origin + (1 << bit) + i]
                        zero, one = min(zero, low), min(one, high)
                        least[origin + i] = min(low, high)
                    found[half * _HALF_BITS + bit] = zero - one
            for user in range(users):
                for bit in range(bits):
                    llrs[b, user, t, bit] = found[places[user, bit]]
