"""Algebra on the tall channels of all APs' antennas, for which calls into BLAS cost too much."""

import math

import numpy as np

from dsp.arrays import Complex
from dsp.compiled import kernel
from dsp.simd import WIDTH, full, load, store
from dsp.statistics import flatten_batch, gramian

# With more users, BLAS makes up for the cost of calling it.
_MOST_USERS = 24


def tall_gramian(channels: Complex) -> Complex:
    """As `dsp.statistics.gramian`, but with the users across the vector lanes."""
    batch, (antennas, users) = channels.shape[:-2], channels.shape[-2:]
    if channels.dtype != np.complex128 or antennas < 2 * users or users > _MOST_USERS:
        return gramian(channels)
    result = np.empty((math.prod(batch), users, users), np.complex128)
    _gramian(flatten_batch(channels, batch, np.complex128), result)
    return result.reshape(*batch, users, users)


def colour(covariances: Complex, white: Complex) -> Complex:
    """`cholesky(covariances) @ white`, for `[..., K, K]` and `[..., K, T]`."""
    batch = white.shape[:-2]
    if white.shape[-2] > _MOST_USERS:
        return np.linalg.cholesky(covariances) @ white
    result = flatten_batch(white, batch, np.complex128).copy()
    _colour(flatten_batch(covariances, batch, np.complex128), result)
    return result.reshape(white.shape)


@kernel
def _gramian(channels: Complex, result: Complex) -> None:
    blocks, antennas, users = channels.shape
    for block in range(blocks):
        for first in range(0, users, WIDTH):
            # Two rows, each with its real and imaginary weights apart, give four independent sums.
            for row in range(0, min(first + WIDTH, users), 2):
                below = min(row + 1, users - 1)
                a = b = c = d = full(0j)
                for n in range(antennas):
                    columns = load(channels, (block, n, first))
                    upper = channels[block, n, np.uint64(row)]
                    lower = channels[block, n, np.uint64(below)]
                    a, b = a + columns * upper.real, b + columns * upper.imag
                    c, d = c + columns * lower.real, d + columns * lower.imag
                store(result, (block, row, first), a - b * 1j)
                store(result, (block, below, first), c - d * 1j)
        for row in range(users):
            result[block, row, row] = result[block, row, row].real
            for column in range(row):
                result[block, row, column] = result[block, column, row].conjugate()


@kernel
def _colour(covariances: Complex, values: Complex) -> None:
    blocks, users, length = values.shape
    root, reciprocals = np.empty((users, users), np.complex128), np.empty(users)
    for block in range(blocks):
        for column in range(users):
            for row in range(users - column):
                rest = covariances[block, column + row, column]
                for k in range(column):
                    rest -= root[column + row, k] * root[column, k].conjugate()
                if not row:
                    reciprocals[column] = 1 / math.sqrt(rest.real) if rest.real > 0 else 0.0
                root[column + row, column] = (rest if row else rest.real) * reciprocals[column]
        # Going upwards, each row needs only itself and rows that are still white.
        for row in range(users - 1, -1, -1):
            for first in range(0, length, WIDTH):
                total = full(0j)
                for k in range(row + 1):
                    total += load(values, (block, k, first)) * root[row, k]
                store(values, (block, row, first), total)
