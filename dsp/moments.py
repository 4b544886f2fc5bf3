"""Long-term moments of the two statistics: in closed form for Rayleigh fading, or from samples.

In Rayleigh fading different entries of a statistic are uncorrelated, so the paper's covariance
matrices are diagonal and only their diagonals are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp import simd
from dsp.arrays import Complex, Real, adjoint, power
from dsp.compiled import kernel

__all__ = ["Moments", "local_moments", "sum_moments", "uncorrelated_moments"]


@dataclass(frozen=True)
class Moments:
    """The moments of one AP's statistics, or of their sum over APs."""

    gain: Real
    """The mean `E T_kk`, `[..., K]`. The schemes take every other entry's mean as zero."""
    gramian_variance: Real
    """The mean square of each entry `T_jk` about that mean, `[..., K, K]`."""
    matched_filter_power: Real
    """The mean power `E |t_k|^2`, `[..., K]`."""
    coherent: Complex | None = None
    """The whole of `E T` and of `E D`, `[..., 2, K, K]`, where `t = sqrt(snr) D s + noise`.

    Line of sight and shared pilots do give other entries a mean, and means add in amplitude over
    the APs. None says that both are `diag(gain)`.
    """

    def __getitem__(self, index: Any) -> "Moments":
        """Index the leading axes."""
        parts = self.gain[index], self.gramian_variance[index], self.matched_filter_power[index]
        return Moments(*parts, None if self.coherent is None else self.coherent[index])

    @property
    def gramian_mean(self) -> Real:
        """`E T`, `[..., K, K]`."""
        return self.gain[..., None] * np.eye(self.gain.shape[-1], dtype=self.gain.dtype)

    @property
    def gramian_power(self) -> Real:
        """`E |T_jk|^2`, `[..., K, K]`."""
        mean_square = np.array(self.gramian_variance)
        np.einsum("...kk->...k", mean_square)[...] += self.gain**2
        return mean_square


def stack_moments(each: Sequence[Moments]) -> Moments:
    """Stack moments along a new first axis."""
    coherent = [moments.coherent for moments in each if moments.coherent is not None]
    return Moments(
        np.array([moments.gain for moments in each]),
        np.array([moments.gramian_variance for moments in each]),
        np.array([moments.matched_filter_power for moments in each]),
        np.array(coherent) if len(coherent) == len(each) else None,
    )


def local_moments(correlations: Complex, snr: float) -> Moments:
    """The moments of one AP's statistics in correlated Rayleigh fading.

    Args:
        correlations: Each user's correlation matrix, `[..., K, N, N]`, with its gain included.
        snr: The users' SNR, as a ratio.

    Returns:
        Moments with the leading axes of `correlations`.
    """
    gain = np.einsum("...nn->...", correlations).real
    flat = correlations.reshape(*correlations.shape[:-2], -1)
    variance = np.maximum((flat @ adjoint(flat)).real, 0)  # tr(R_j R_k)
    return Moments(gain, variance, snr * (gain**2 + variance.sum(axis=-1)) + gain)


def uncorrelated_moments(gains: Real, antennas: int | Real, snr: float) -> Moments:
    """The moments of one AP's statistics in uncorrelated Rayleigh fading.

    Args:
        gains: Each user's mean power gain at one antenna, `[..., K]`, as a ratio.
        antennas: N, as a number or as an array that broadcasts against `gains`.
        snr: The users' SNR, as a ratio.

    Returns:
        Moments with the leading axes of `gains`.

    >>> uncorrelated_moments(np.array([1.0, 2.0]), 3, snr=1.0).matched_filter_power.tolist()
    [21.0, 60.0]
    """
    gain = antennas * gains
    variance = np.einsum("...j,...k->...jk", gain, gains)
    all_users = np.einsum("...k->...", gains)[..., None]
    return Moments(gain, variance, gain * (snr * (gain + all_users) + 1))


def sample_moments(known: Complex, true: Complex, noise_gain: Real, snr: float) -> Moments:
    """The moments over the draws of any channels `[draws, ..., N, K]`.

    An AP receives through the `true` channels, and builds its matched filter from the `known` ones.
    `noise_gain` `[..., K]` is the mean power of the noise in each filter's output.
    """
    filters = adjoint(known)
    gramians = filters @ known
    responses = gramians if true is known else filters @ true
    means = np.stack([gramians.mean(axis=0), responses.mean(axis=0)], axis=-3)
    gain = np.einsum("...kk->...k", means[..., 0, :, :]).real.copy()
    output_power = snr * power(responses).mean(axis=0).sum(axis=-1) + noise_gain
    np.einsum("...kk->...k", gramians)[...] -= gain
    return Moments(gain, power(gramians).mean(axis=0), output_power, means)


def gramian_moments(gramians: Complex, snr: float) -> Moments:
    """The moments over Gramians `[draws, ..., K, K]`, whose matched filters are `sqrt(snr) T s`.

    It counts their noise as `T`, which is exact without a cap and an upper bound with one.
    """
    batch, users = gramians.shape[1:-2], gramians.shape[-1]
    mean, variance = averages(gramians.reshape(len(gramians), -1, 1))
    gain, output_power = np.empty((*batch, users)), np.empty((*batch, users))
    coherent = np.empty((*batch, 2, users, users), complex)
    _take_out_gains(
        mean, float(snr), users, variance, gain.ravel(), output_power.ravel(), coherent.ravel()
    )
    return Moments(gain, variance.reshape(gramians.shape[1:]), output_power, coherent)


def averages(values: Complex) -> tuple[Complex, Real]:
    """The mean and the mean power `[n]` of values `[any, n, any]`, in double precision."""
    outer, count, inner = values.shape
    mean, square = np.empty(count, complex), np.empty(count)
    values = values if values.flags.c_contiguous and values.flags.writeable else values.copy()
    _average(values.reshape(outer, count * inner), inner, mean, square)
    return mean, square


def sum_moments(local: Moments, snr: float) -> Moments:
    """The moments of the sum over APs.

    The APs fade independently, but they hear the same symbols: that correlates their matched
    filters, and adds `snr gain_l gain_l'` for every ordered pair of different APs.

    Args:
        local: Each AP's moments. The APs' axis comes just before the users', as in `[..., L, K]`.
        snr: The users' SNR, as a ratio.

    Returns:
        Moments without the APs' axis.
    """
    gain = np.einsum("...lk->...k", local.gain)
    variance = np.einsum("...ljk->...jk", local.gramian_variance)
    output_power = np.einsum("...lk->...k", local.matched_filter_power)
    if local.coherent is None:
        cross = np.maximum(gain**2 - np.einsum("...lk,...lk->...k", local.gain, local.gain), 0)
        return Moments(gain, variance, output_power + snr * cross)
    pairs = power(local.coherent.sum(axis=-4)) - power(local.coherent).sum(axis=-4)
    variance = variance + pairs[..., 0, :, :] * (1 - np.eye(gain.shape[-1]))
    output_power = output_power + snr * pairs[..., 1, :, :].sum(axis=-1)
    # Means that cancel can leave a rounding error below zero.
    return Moments(gain, np.maximum(variance, 0), np.maximum(output_power, 0))


@kernel
def _average(values: Complex, inner: int, mean: Complex, square: Real) -> None:
    outer, width = values.shape
    totals, energies = np.zeros(width, np.complex128), np.zeros(width)
    for row in range(outer):
        for n in range(0, width, simd.WIDTH):
            exact = simd.full(0j) + simd.load(values, (row, n))
            simd.store(totals, n, simd.load(totals, n) + exact)
            simd.store(energies, n, simd.load(energies, n) + simd.power(exact))
    share = 1 / (outer * inner)
    for n in range(len(mean)):
        total, energy = 0j, 0.0
        for k in range(n * inner, (n + 1) * inner):
            total, energy = total + totals[k], energy + energies[k]
        mean[n], square[n] = total * share, energy * share


@kernel
def _take_out_gains(
    mean: Complex, snr: float, users: int, square: Real, gain: Real, output: Real, coherent: Complex
) -> None:
    """Turn each mean `square` into a variance, and fill the rest. All the arrays are flat."""
    for row in range(len(gain)):
        matrix, diagonal, energy = row // users, row * users + row % users, 0.0
        for n in range(row * users, (row + 1) * users):
            energy += square[n]
            coherent[n + matrix * users**2] = coherent[n + (matrix + 1) * users**2] = mean[n]
        gain[row] = mean[diagonal].real
        output[row] = snr * energy + gain[row]
        square[diagonal] = max(square[diagonal] - gain[row] ** 2, 0.0)
