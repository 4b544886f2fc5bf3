"""Capping the SNR of an AP's strongest directions, before it forms its statistics.

With `W = (I + snr H H^H / cap)^-1`, the AP sends `T = H^H W H` and `t = H^H W y`. Then
`t = sqrt(snr) T s + noise` still holds, and no eigenvalue of `snr T` exceeds the cap.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from dsp.arrays import Complex, Real
from dsp.compiled import kernel
from dsp.moments import Moments
from dsp.simd import WIDTH, conj, full, inverse_root, load, power, real, scatter, store
from dsp.statistics import Sums, flatten_batch, matched_filter, read_tile, write_gramians
from dsp.units import from_db

# The error rate is least near this margin under the fronthaul's SNR. The optimum is broad.
_MARGIN_DB = 8
# Under this cap, a detector would take well-heard users for noise.
_LOWEST_CAP_DB = 12


def cap_for_error(error_db: float) -> float:
    """The cap, as a linear SNR, that suits a fronthaul with this error relative to its signal.

    >>> round(cap_for_error(-28.2))
    100
    """
    return from_db(max(round(-error_db - _MARGIN_DB), _LOWEST_CAP_DB))


def capped_statistics(channels: Complex, received: Complex, snr: float, cap: float) -> Sums:
    """`H^H W H` and `H^H W y`, for channels `[..., N, K]` and received samples `[..., N, T]`."""
    gramians, filters = _capped(channels, snr / cap, received.dtype, with_filters=True)
    return Sums(gramians, matched_filter(filters.reshape(channels.shape), received))


def capped_gramian(channels: Complex, snr: float, cap: float) -> Complex:
    """`H^H W H` alone.

    >>> (100 * capped_gramian(np.array([[3 + 0j]]), snr=100, cap=100)).real.round().tolist()
    [[90.0]]
    """
    return _capped(channels, snr / cap, channels.dtype, with_filters=False)[0]


def noise_gain(moments: Moments, snr: float, cap: float) -> Real:
    """The mean power `[..., K]` of one AP's noise in its capped matched filter.

    That noise has the covariance `H^H W^2 H`, which equals `T - T^2 snr / cap`.
    """
    return np.maximum(moments.gain - snr / cap * moments.gramian_power.sum(axis=-1), 0)


def _capped(
    channels: Complex, weight: float, dtype: DTypeLike, *, with_filters: bool
) -> tuple[Complex, Complex]:
    """`H^H W H`, and the filters `W H` on one batch axis if they are wanted."""
    batch, (antennas, users) = channels.shape[:-2], channels.shape[-2:]
    flat = flatten_batch(channels, batch, np.result_type(channels.dtype, dtype, np.complex64))
    gramians = np.empty((len(flat), users, users), flat.dtype)
    filters = np.empty((len(flat) * with_filters, antennas, users), flat.dtype)
    work = np.empty((antennas + 2 + users, antennas, WIDTH), complex)
    _cap(flat, math.sqrt(weight), work, gramians, filters)
    return gramians.reshape(*batch, users, users), filters


@kernel
def _cap(
    channels: Complex, amplitude: float, work: Complex, gramians: Complex, filters: Complex
) -> None:
    """Work in double precision on `WIDTH` blocks at a time."""
    blocks, antennas, users = channels.shape
    root, inverses, column, tile = work, work[antennas], work[antennas + 1], work[antennas + 2 :]
    for start in range(0, blocks, WIDTH):
        read_tile(channels, start, tile)
        _factorise(tile, amplitude, root, inverses, column)
        for i in range(antennas):
            for user in range(users):
                value = load(tile, (user, i))
                for j in range(i):
                    value -= load(root, (j, i)) * load(tile, (user, j))
                store(tile, (user, i), value * real(load(inverses, i)))
        write_gramians(tile, start, gramians)
        if not len(filters):
            continue
        for i in range(antennas - 1, -1, -1):
            for user in range(users):
                value = load(tile, (user, i))
                for j in range(i + 1, antennas):
                    value -= conj(load(root, (i, j))) * load(tile, (user, j))
                value *= real(load(inverses, i))
                store(tile, (user, i), value)
                scatter(filters, (start, i, user), value)


@kernel
def _factorise(
    tile: Complex, amplitude: float, root: Complex, inverses: Complex, column: Complex
) -> None:
    """Build `W^-1 = root^T conj(root)` by rotating in one user after another.

    Forming `H H^H` would square the condition number, and lose the `I` at a high SNR. The root is
    upper triangular, and `inverses` gets one over its diagonal.
    """
    users, antennas, _ = tile.shape
    for i in range(antennas):
        for j in range(i, antennas):
            store(root, (i, j), full(1.0 if i == j else 0.0))
    for user in range(users):
        for i in range(antennas):
            store(column, i, load(tile, (user, i)) * amplitude)
        for i in range(antennas):
            pivot, entry = real(load(root, (i, i))), load(column, i)
            square = pivot * pivot + power(entry)
            inverse = inverse_root(square)
            cosine, sine = pivot * inverse, entry * inverse
            store(root, (i, i), square * inverse)
            store(inverses, i, inverse)
            for j in range(i + 1, antennas):
                kept, rest = load(root, (i, j)), load(column, j)
                store(root, (i, j), kept * cosine + rest * conj(sine))
                store(column, j, rest * cosine - kept * sine)
