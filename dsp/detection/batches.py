"""Algebra on many small complex matrices, laid out so that blocks fill the vector lanes.

A batch is `[rows, columns, 2, blocks]`, with the real parts before the imaginary ones.
"""

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import kernel
from dsp.simd import WIDTH, full, load, store

_CONJUGATE = np.array([[1.0], [-1.0]])
_CACHED_ENTRIES, _FEWEST_LANES = 8192, 32


def to_batch(matrices: Complex) -> Real:
    """Convert complex matrices `[blocks, rows, columns]` to a batch."""
    matrices = np.ascontiguousarray(matrices)
    parts = matrices.view(matrices.real.dtype).reshape(len(matrices), -1)
    return parts.T.copy().reshape(*matrices.shape[1:], 2, len(matrices))


def from_batch(batch: Real, out: Complex) -> None:
    out.view(batch.dtype).reshape(len(out), -1)[...] = batch.reshape(-1, len(out)).T


def as_matrices(batch: Real) -> Complex:
    """`[blocks, rows, columns]`."""
    return np.moveaxis(batch[:, :, 0] + 1j * batch[:, :, 1], -1, 0)


def parts(blocks: int, size: int) -> list[slice]:
    """Runs of blocks whose square matrices of this `size` stay in the cache together."""
    step = max(_CACHED_ENTRIES // size**2, _FEWEST_LANES)
    return [slice(first, first + step) for first in range(0, blocks, step)]


def apply_filters(filters: Real, vectors: Complex, out: Complex) -> None:
    """Write a batch of `filters` times `vectors` `[blocks, K, T]` to `out`, which is double."""
    is_plain = vectors.flags.c_contiguous and vectors.flags.writeable
    _apply_filters(filters, vectors if is_plain else vectors.copy(), out)


def adjoint(batch: Real) -> Real:
    return np.multiply(batch.swapaxes(0, 1), _CONJUGATE, order="C")


@kernel
def add_product(out: Real, left: Real, right: Real) -> Real:
    """`out += left @ right`."""
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            total = out[i, j]
            for k in range(left.shape[1]):
                for b in range(total.shape[1]):
                    xr, xi = left[i, k, 0, b], left[i, k, 1, b]
                    yr, yi = right[k, j, 0, b], right[k, j, 1, b]
                    total[0, b] += xr * yr - xi * yi
                    total[1, b] += xr * yi + xi * yr
    return out


@kernel
def pivots(batch: Real) -> Real:
    """The pivots `[size, blocks]` of Hermitian matrices, up to the first that is not positive."""
    size, _, _, blocks = batch.shape
    rest, found, x = batch.copy(), np.empty((size, blocks)), np.empty((2, blocks))
    for k in range(size):
        for b in range(blocks):
            found[k, b] = rest[k, k, 0, b]
        for i in range(k + 1, size):
            for b in range(blocks):
                scale = 1 / found[k, b] if found[k, b] > 0 else 0.0
                x[0, b], x[1, b] = rest[k, i, 0, b] * scale, -rest[k, i, 1, b] * scale
            for j in range(i, size):
                above, entry = rest[k, j], rest[i, j]
                for b in range(blocks):
                    xr, xi, yr, yi = x[0, b], x[1, b], above[0, b], above[1, b]
                    entry[0, b] -= xr * yr - xi * yi
                    entry[1, b] -= xr * yi + xi * yr
    return found


@kernel
def invert(batch: Real) -> Real:
    """Invert Hermitian matrices in place, by Gauss-Jordan. A row of zeros stays so."""
    size, _, _, blocks = batch.shape
    x = np.empty((2, blocks))
    for k in range(size):
        pivot = batch[k, k]
        for b in range(blocks):
            # A negative pivot implies an error at least that large, so its magnitude is used.
            x[0, b] = 1 / abs(pivot[0, b]) if pivot[0, b] != 0 else 0.0
            pivot[0, b], pivot[1, b] = 1, 0
        for j in range(size):
            entry = batch[k, j]
            for b in range(blocks):
                entry[0, b] *= x[0, b]
                entry[1, b] *= x[0, b]
        for i in range(size):
            if i == k:
                continue
            entry = batch[i, k]
            for b in range(blocks):
                x[0, b], x[1, b], entry[0, b], entry[1, b] = entry[0, b], entry[1, b], 0, 0
            for j in range(size):
                for b in range(blocks):
                    xr, xi, yr, yi = x[0, b], x[1, b], batch[k, j, 0, b], batch[k, j, 1, b]
                    batch[i, j, 0, b] -= xr * yr - xi * yi
                    batch[i, j, 1, b] -= xr * yi + xi * yr
    return batch


@kernel
def subtract_row(batch: Real, row: int, pivot: int) -> None:
    """A step of Gauss-Jordan: clear column `pivot` of a row, and leave that entry as it was."""
    for j in range(pivot + 1, batch.shape[1]):
        for b in range(batch.shape[3]):
            xr, xi = batch[row, pivot, 0, b], batch[row, pivot, 1, b]
            yr, yi = batch[pivot, j, 0, b], batch[pivot, j, 1, b]
            batch[row, j, 0, b] -= xr * yr - xi * yi
            batch[row, j, 1, b] -= xr * yi + xi * yr


@kernel
def _apply_filters(filters: Real, vectors: Complex, out: Complex) -> None:
    blocks, size, length = vectors.shape
    for b in range(blocks):
        for i in range(size):
            for t in range(0, length, WIDTH):
                values = full(0j)
                for k in range(size):
                    weight = full(complex(filters[i, k, 0, b], filters[i, k, 1, b]))
                    values += load(vectors, (b, k, t)) * weight
                store(out, (b, i, t), values)
