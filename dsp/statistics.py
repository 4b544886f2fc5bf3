"""The two sufficient statistics of `y = sqrt(rho) H s + n`, and their packing."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dsp.arrays import Complex, Real
from dsp.compiled import kernel
from dsp.simd import WIDTH, conj, full, gather, load, power, scatter, store

__all__ = ["Sums", "gramian", "matched_filter", "pack_triangle", "unpack_triangle"]

# Below these sizes of matrix, the kernel beats BLAS: alone, and in a batch that fills its vectors.
_BLAS_ENTRIES, _BLAS_ENTRIES_IN_BATCH = 200, 4096
_upper_triangle = cache(np.triu_indices)


@dataclass(frozen=True)
class Sums:
    """The two statistics of one AP, or their sums over APs.

    After a fronthaul, the last three fields give the variances of the errors that it left. Their
    leading axes broadcast against the sums', and `None` means no error.
    """

    gramian: Complex
    """The Gramian `H^H H`, `[..., K, K]`."""
    matched_filter: Complex
    """The matched filter's output `H^H y`, `[..., K, T]`."""
    gramian_noise: Real | None = None
    """The variance of the error in each entry of the Gramian, `[..., K, K]`."""
    matched_filter_noise: Real | None = None
    """The variance of the error in each row of the matched filter, `[..., K]`."""
    matched_filter_interference: Real | None = None
    """A further variance in single entries, `[..., K, T]`, such as interference leaves."""


def gramian(channels: Complex) -> Complex:
    """The Gramian `H^H H` of `channels`, `[..., N, K]`.

    It returns `[..., K, K]`, which is exactly Hermitian.

    >>> gramian(np.array([[1, 1j]])).tolist()
    [[(1+0j), 1j], [-1j, (1+0j)]]
    """
    if channels.ndim < 2:
        raise ValueError(f"channels must be [..., N, K], not {list(channels.shape)}")
    batch, users = channels.shape[:-2], channels.shape[-1]
    flat = flatten_batch(channels, batch, np.result_type(channels, np.complex64))
    result = np.empty((len(flat), users, users), flat.dtype)
    if flat.shape[1] * users < (_BLAS_ENTRIES if len(flat) < WIDTH else _BLAS_ENTRIES_IN_BATCH):
        _gramian(flat, np.empty((users, flat.shape[1], WIDTH), flat.dtype), result)
    else:
        parts = flat.view(flat.real.dtype)
        products = parts.swapaxes(1, 2) @ parts  # BLAS computes one triangle and mirrors it
        result.real = products[:, ::2, ::2] + products[:, 1::2, 1::2]
        result.imag = products[:, ::2, 1::2] - products[:, 1::2, ::2]
    return result.reshape(*batch, users, users)


def matched_filter(channels: Complex, received: Complex) -> Complex:
    """The matched filter's output `H^H y`.

    Args:
        channels: `H`, `[..., N, K]`.
        received: The antennas' samples `y`, `[..., N, T]`.

    Returns:
        One row for each user, `[..., K, T]`.
    """
    if min(channels.ndim, received.ndim) < 2 or channels.shape[-2] != received.shape[-2]:
        raise ValueError(
            "channels [..., N, K] and received [..., N, T] must agree on N, "
            f"but they are {list(channels.shape)} and {list(received.shape)}"
        )
    batch = channels.shape[:-2]
    if batch != received.shape[:-2]:
        batch = np.broadcast_shapes(batch, received.shape[:-2])
    dtype = np.result_type(channels, received, np.complex64)
    shape = (channels.shape[-1], received.shape[-1])
    result = np.empty((math.prod(batch), *shape), dtype)
    _matched_filter(
        flatten_batch(channels, batch, dtype), flatten_batch(received, batch, dtype), result
    )
    return result.reshape(*batch, *shape)


def pack_triangle(matrices: Complex) -> Complex:
    """The upper triangles of `matrices`, `[..., K, K]`, row by row: `[..., K (K + 1) / 2]`."""
    users = matrices.shape[-1]
    rows, columns = _upper_triangle(users)
    flat = matrices.reshape(*matrices.shape[:-2], users * users)
    return np.take(flat, rows * users + columns, axis=-1)


def unpack_triangle(entries: Complex) -> Complex:
    """Undo `pack_triangle` on `entries`, `[..., K (K + 1) / 2]`.

    It returns `[..., K, K]`, with the entries' conjugates below the diagonal.
    """
    count = entries.shape[-1]
    users = math.isqrt(2 * count)
    if users * (users + 1) != 2 * count:
        raise ValueError(f"{count} entries do not fill a triangle")
    rows, columns = _upper_triangle(users)
    sources = np.empty((users, users), np.intp)
    sources[rows, columns] = sources[columns, rows] = np.arange(count)
    matrices = np.take(entries, sources, axis=-1)
    if np.iscomplexobj(matrices):
        matrices.imag *= 1 - 2 * np.tri(users, k=-1, dtype=np.float32)
    return matrices


def flatten_batch(matrices: NDArray[Any], batch: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Give the matrices one batch axis and one layout, so that a kernel compiles once a dtype."""
    shape = matrices.shape[-2:]
    if matrices.shape[:-2] != batch:
        matrices = np.broadcast_to(matrices, (*batch, *shape))
    matrices = np.ascontiguousarray(matrices, dtype)
    writeable = matrices if matrices.flags.writeable else matrices.copy()
    return writeable.reshape(math.prod(batch), *shape)


@kernel
def read_tile(channels: Complex, start: int, tile: Complex) -> None:
    """Put `WIDTH` of the matrices `[blocks, N, K]` side by side, in a tile `[K, N, WIDTH]`."""
    for n in range(channels.shape[1]):
        for user in range(len(tile)):
            store(tile, (user, n), gather(channels, (start, n, user)))


@kernel
def write_gramians(tile: Complex, start: int, result: Complex) -> None:
    """Write the Gramians of a tile's matrices into `[blocks, K, K]`."""
    users, antennas, _ = tile.shape
    for row in range(users):
        energy = full(tile.dtype.type(0).real)
        for n in range(antennas):
            energy += power(load(tile, (row, n)))
        scatter(result, (start, row, row), energy)
        for column in range(row + 1, users):
            total = full(tile.dtype.type(0))
            for n in range(antennas):
                total += load(tile, (column, n)) * conj(load(tile, (row, n)))
            scatter(result, (start, row, column), total)
            scatter(result, (start, column, row), conj(total))


@kernel
def _gramian(channels: Complex, tile: Complex, result: Complex) -> None:
    for start in range(0, len(channels), WIDTH):
        read_tile(channels, start, tile)
        write_gramians(tile, start, result)


@kernel
def _matched_filter(channels: Complex, received: Complex, result: Complex) -> None:
    (blocks, antennas, users), symbols = channels.shape, received.shape[2]
    whole, zero = symbols - symbols % WIDTH, result.dtype.type(0)
    for block in range(blocks):
        for user in range(users):
            for t in range(0, whole, WIDTH):
                totals = full(zero)
                for n in range(antennas):
                    totals += load(received, (block, n, t)) * channels[block, n, user].conjugate()
                store(result, (block, user, t), totals)
            for t in range(whole, symbols):
                total = zero
                for n in range(antennas):
                    total += received[block, n, t] * channels[block, n, user].conjugate()
                result[block, user, t] = total
