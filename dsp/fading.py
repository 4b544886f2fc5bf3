"""Rayleigh fading on a uniform linear array with half-wavelength spacing."""

import numpy as np
from numpy.typing import DTypeLike

from dsp.arrays import Complex, Real
from dsp.compiled import kernel
from dsp.normals import fill_normal
from dsp.simd import WIDTH, load, store

__all__ = ["complex_normal", "correlated_channels", "local_scattering", "uncorrelated_channels"]

# Lets Cholesky factor the singular correlation of a narrow angular spread.
_LOADING = 1e-10


def complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], dtype: DTypeLike = np.complex128
) -> Complex:
    """Draw independent circularly symmetric Gaussian values of unit variance.

    Args:
        rng: The source of randomness, as from `np.random.default_rng(1)`.
        shape: The shape of the result.
        dtype: `np.complex128` or `np.complex64`.
    """
    values = np.empty(shape, dtype)
    fill_normal(rng, values.reshape(-1).view(values.real.dtype), 0.5**0.5)
    return values


def local_scattering(antennas: int, angles_rad: Real, spread_rad: float) -> Complex:
    """The spatial correlation of users whose paths scatter around a mean angle.

    Entry (m, n) is `E exp(j pi (m - n) sin(angle + d))`, where `d` is Gaussian. The Jacobi-Anger
    series gives it exactly, for any spread.

    Args:
        antennas: N, the number of antennas in the array.
        angles_rad: Each user's mean angle from broadside, `[...]`.
        spread_rad: The standard deviation of `d`.

    Returns:
        Correlation matrices `[..., N, N]`, with ones on the diagonal.
    """
    from scipy.special import jv

    # J_n(x) dies quickly once n passes x, and the spread damps high orders too.
    highest = int(1.25 * np.pi * antennas) + 16
    orders = np.arange(-highest, highest + 1)
    damping = np.exp(-0.5 * (orders * spread_rad) ** 2)
    orders, damping = orders[damping > 1e-14], damping[damping > 1e-14]
    series = damping[:, None] * jv(orders[:, None], np.pi * np.arange(1 - antennas, antennas))
    by_lag = np.exp(1j * np.asarray(angles_rad)[..., None] * orders) @ series
    elements = np.arange(antennas)
    return by_lag[..., elements[:, None] - elements + antennas - 1]


def uncorrelated_channels(
    rng: np.random.Generator, gains: Real, antennas: int, dtype: DTypeLike = np.complex128
) -> Complex:
    """Draw Rayleigh channels that are independent between antennas.

    Args:
        rng: The source of randomness.
        gains: Each user's mean power gain at one antenna, `[..., K]`, as a ratio.
        antennas: N, the number of antennas.
        dtype: `np.complex128` or `np.complex64`.

    Returns:
        Channels `[..., N, K]`, whose column k is `CN(0, gains[..., k] I)`.
    """
    channels = complex_normal(rng, (*gains.shape[:-1], antennas, gains.shape[-1]), dtype)
    if channels.size:
        amplitudes = np.sqrt(gains).astype(channels.real.dtype, order="C", copy=False)
        users = gains.shape[-1]
        _scale_columns(channels.reshape(-1, antennas, users), amplitudes.reshape(-1, users))
    return channels


@kernel
def _scale_columns(matrices: Complex, scales: Real) -> None:
    for index in range(len(matrices)):
        for first in range(0, matrices.shape[2], WIDTH):
            scale = load(scales, (index, first))
            for row in range(matrices.shape[1]):
                store(matrices, (index, row, first), load(matrices, (index, row, first)) * scale)


def correlated_channels(
    rng: np.random.Generator,
    correlations: Complex,
    batch: tuple[int, ...] = (),
    dtype: DTypeLike = np.complex128,
) -> Complex:
    """Draw Rayleigh channels with a spatial correlation for each user.

    Args:
        rng: The source of randomness.
        correlations: Each user's correlation matrix, `[..., K, N, N]`, with its gain included.
        batch: The shape of further leading axes, which hold independent draws.
        dtype: `np.complex128` or `np.complex64`.

    Returns:
        Channels `[*batch, ..., N, K]`, whose column k is `CN(0, correlations[..., k, :, :])`.
    """
    antennas = correlations.shape[-1]
    gains = np.einsum("...nn->...", correlations).real[..., None, None]
    loading = max(_LOADING, 4 * float(np.finfo(correlations.dtype).eps))
    shapes = correlations.astype(np.complex128) / np.where(gains > 0, gains, 1)
    roots = np.sqrt(gains) * np.linalg.cholesky(shapes + loading * np.eye(antennas))
    white = complex_normal(rng, (*batch, *correlations.shape[:-1]), dtype)
    return np.einsum("...kmn,...kn->...mk", roots.astype(dtype), white, order="C")
