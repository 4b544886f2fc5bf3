"""Sphere decoding from the two sums: one depth-first search gives every bit's max-log LLR.

With `x` the users' real and imaginary parts, the metric `x^T Q x - 2 b^T x` is `|z - R x|^2` and
a constant, for triangular `R`. The search fixes the last entry of `x` first. It keeps, for each
value of each bit, the least metric seen, and enters a branch only if that could improve one.

Three things keep the search short when users' gains differ by tens of dB. The strongest users are
decided first. The vectors that differ from a new best one in one entry serve as first
counter-hypotheses. And a branch's metric includes the residual that the undecided entries are too
small to cancel.
"""

import math

import numpy as np

from dsp.arrays import Complex, Integer, Real
from dsp.compiled import kernel
from dsp.detection.axes import Axes
from dsp.modulation import Constellation

# The loading is added to Q's diagonal so that a singular Gramian can be factored. It changes no
# result: each entry also adds `_LOADING * (peak^2 - x^2)`, and the two terms sum to a constant.
_LOADING = 0.25
_BATCH = 256

# A tuple's length is part of its type, so each constellation gets its loops unrolled.
Levels = tuple[float, ...]


def search(
    gramian: Complex,
    matched: Complex,
    snr: float,
    constellation: Constellation,
    clip: float,
    max_nodes: int,
) -> tuple[Integer, Real, int]:
    """Labels `[B, K, T]`, LLRs `[B, K, T, bits]` within `clip`, and the searches cut short.

    With `clip` zero this is the plain search for the most likely vector.
    """
    (blocks, users, symbols), axes = matched.shape, Axes.of(constellation)
    size, width = users * axes.count, axes.bits.shape[1]
    choices = np.empty((blocks, symbols, size), np.int64)
    llrs = np.empty((blocks, symbols, size, width))
    levels, clip, max_nodes = tuple(axes.levels.tolist()), float(clip), int(min(max_nodes, 2**62))
    bounded = 0
    for first in range(0, blocks, _BATCH):
        part = slice(first, first + _BATCH)
        columns = [axes.split(gramian[part] * unit) for unit in (1, 1j)[: axes.count]]
        quadratic = snr * np.stack(columns, axis=-1).swapaxes(2, 3).copy().reshape(-1, size, size)
        linear = math.sqrt(snr) * axes.split(matched[part].swapaxes(1, 2))
        linear = np.ascontiguousarray(linear.reshape(len(quadratic), symbols, size))
        bounded += _search(quadratic, linear, levels, clip, max_nodes, choices[part], llrs[part])
    shifts = width * np.arange(axes.count)[::-1]
    labels = choices.reshape(blocks, symbols, users, axes.count) @ (1 << shifts)
    llrs = llrs.reshape(blocks, symbols, users, constellation.bits_per_symbol)
    return labels.swapaxes(1, 2), llrs.swapaxes(1, 2), bounded


@kernel
def _width(levels: Levels) -> int:
    """Bits on an axis of 2, 4 or 8 levels."""
    return 1 + len(levels) // 4


@kernel
def _factorise(quadratic: Real, peak: float, order: Integer, factor: Real, reach: Real) -> None:
    """Cholesky, weakest entry first: `factor[j, i]` is `R[i, j]` for the entries in `order`.

    `reach[d, i]` is the most that entries before `d` can add to row `i` of `R x`.
    """
    size = len(order)
    for i in range(size):
        order[i] = i
        factor[i, i] = quadratic[i, i] * (1 + 1e-14) + _LOADING
    for k in range(size):
        weakest = k
        for j in range(k, size):
            if factor[j, j] < factor[weakest, weakest]:
                weakest = j
        order[k], order[weakest] = order[weakest], order[k]
        factor[k, k], factor[weakest, weakest] = factor[weakest, weakest], factor[k, k]
        for i in range(k):
            factor[k, i], factor[weakest, i] = factor[weakest, i], factor[k, i]
        rounding = 1e-15 * quadratic[order[k], order[k]]
        factor[k, k] = math.sqrt(max(factor[k, k], _LOADING / 2, rounding))
        for j in range(k + 1, size):
            entry = quadratic[order[j], order[k]]
            for i in range(k):
                entry -= factor[j, i] * factor[k, i]
            factor[j, k] = entry / factor[k, k]
            factor[j, j] -= factor[j, k] ** 2
    for i in range(size):
        total = 0.0
        for d in range(i + 1, size):
            total += peak * abs(factor[d - 1, i])
            reach[d, i] = total


@kernel
def _search(
    quadratic: Real,
    linear: Real,
    levels: Levels,
    clip: float,
    max_nodes: int,
    choices: Integer,
    llrs: Real,
) -> int:
    blocks, symbols, size = linear.shape
    count, width, peak, bounded = len(levels), _width(levels), abs(levels[0]), 0
    order, path = np.empty(size, np.int64), np.empty(size, np.int64)
    factor, reach = np.empty((size, size)), np.empty((size, size))
    residual = np.empty((size + 1, size))  # [d]: z - R x for the entries from d on
    untried = np.empty((size, count))  # The metric so far with each level, until it is tried
    least = np.empty((size, 2 * width))  # [d, 2 bit + value]: the least metric seen
    radius = np.empty((size, count))  # A level can improve an LLR only under this metric
    # The greatest radius along the path from d on, and of any level before d.
    fixed, free = np.empty(size + 1), np.empty(size + 1)

    for b in range(blocks):
        _factorise(quadratic[b], peak, order, factor, reach)
        for t in range(symbols):
            for d in range(size):
                entry = linear[b, t, order[d]]
                for i in range(d):
                    entry -= factor[d, i] * residual[size, i]
                residual[size, d] = entry / factor[d, d]
                fixed[d] = free[d + 1] = np.inf
                choices[b, t, d] = 0
                for i in range(2 * width):
                    least[d, i] = np.inf
                for level in range(count):
                    radius[d, level] = np.inf
            fixed[size] = free[0] = metric = 0.0
            best, nodes, d, descended = np.inf, 0, size - 1, True

            while d < size:
                if descended:
                    descended = False
                    for level in range(count):
                        error = residual[d + 1, d] - factor[d, d] * levels[level]
                        penalty = _LOADING * (peak**2 - levels[level] ** 2)
                        untried[d, level] = metric + error**2 + penalty
                level, metric = 0, untried[d, 0]
                for other in range(1, count):
                    if untried[d, other] < metric:
                        level, metric = other, untried[d, other]
                if not metric < max(fixed[d + 1], free[d + 1]):
                    d += 1
                    continue
                untried[d, level], path[d] = np.inf, level
                fixed[d] = max(fixed[d + 1], radius[d, level])
                room = max(fixed[d], free[d]) - metric
                if room <= 0:
                    continue
                nodes += 1
                if nodes > max_nodes and nodes > size:
                    bounded += 1
                    break
                value = levels[level]
                for i in range(d):
                    residual[d, i] = rest = residual[d + 1, i] - factor[d, i] * value
                    excess = abs(rest) - reach[d, i]
                    room -= excess * excess if excess > 0 else 0.0
                if room <= 0:
                    continue
                if d > 0:
                    d, descended = d - 1, True
                    continue

                if metric < best:
                    best = metric
                    for i in range(size):
                        choices[b, t, order[i]] = path[i]
                    if clip > 0:
                        _note_neighbours(factor, residual, levels, path, best, least)
                _note_leaf(levels, path, metric, best + clip, least, radius, fixed, free)

            for d in range(size):
                for bit in range(width):
                    llr = least[d, 2 * bit] - least[d, 2 * bit + 1]
                    llrs[b, t, order[d], width - 1 - bit] = min(max(llr, -clip), clip)
    return bounded


@kernel
def _note_neighbours(
    factor: Real, residual: Real, levels: Levels, path: Integer, best: float, least: Real
) -> None:
    """Update `least` with the vectors that differ from the best, `path`, in one entry."""
    for d in range(len(path)):
        residual[0, d] = residual[d + 1, d] - factor[d, d] * levels[path[d]]
        slope = curvature = 0.0
        for i in range(d + 1):
            slope += factor[d, i] * residual[0, i]
            curvature += factor[d, i] ** 2
        for level in range(len(levels)):
            step = levels[level] - levels[path[d]]
            change = step * (step * curvature - 2 * slope)
            change -= _LOADING * step * (levels[level] + levels[path[d]])
            # A neighbour better than the best is left for the search to find.
            metric = best + max(change, 0.0)
            for bit in range(_width(levels)):
                slot = 2 * bit + (level >> bit & 1)
                least[d, slot] = min(least[d, slot], metric)


@kernel
def _note_leaf(
    levels: Levels,
    path: Integer,
    metric: float,
    ceiling: float,
    least: Real,
    radius: Real,
    fixed: Real,
    free: Real,
) -> None:
    """Update `least` with a complete vector, and shrink the search radii."""
    size, count, width = len(path), len(levels), _width(levels)
    for d in range(size):
        for bit in range(width):
            slot = 2 * bit + (path[d] >> bit & 1)
            least[d, slot] = min(least[d, slot], metric)
        widest = free[d]
        for level in range(count):
            wanted = 0.0
            for bit in range(width):
                wanted = max(wanted, least[d, 2 * bit + (level >> bit & 1)])
            radius[d, level] = min(wanted, ceiling)
            widest = max(widest, radius[d, level])
        free[d + 1] = widest
    for d in range(size - 1, -1, -1):
        fixed[d] = max(fixed[d + 1], radius[d, path[d]])
