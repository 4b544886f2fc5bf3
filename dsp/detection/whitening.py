"""From the sums as received to those of an equivalent link with white noise.

The CPU holds `t = sqrt(snr) T s + w`, where `T` may be neither Hermitian nor definite. The noise
`w` has covariance `C`: the Hermitian part of `T`, which is the APs' own noise, plus what the
fronthaul added to both sums. `T^H C^-1 T` and `T^H C^-1 t` are then a positive semi-definite
Gramian and its matched filter, and are `T` and `t` themselves when the sums are exact.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real, adjoint
from dsp.compiled import kernel

# The smallest share of a row's noise that counts as independent of the other rows' noise.
_RANK_TOLERANCE = 1e-12


def whiten(gramian: Complex, matched: Complex, added_noise: Real) -> tuple[Complex, Complex]:
    """Whiten `[B, K, K]` and `[B, K, T]`, given the fronthaul's noise in each row, `[B, K]`."""
    white_gramian, white_matched = np.zeros_like(gramian), np.zeros_like(matched)
    failed = np.zeros(len(gramian), np.bool_)
    work = np.empty(gramian.shape[1:], np.complex128), np.empty(gramian.shape[1:], np.complex128)
    _whiten_definite(gramian, matched, added_noise, white_gramian, white_matched, failed, *work)
    if failed.any():
        white_gramian[failed], white_matched[failed] = _whiten_any(
            gramian[failed], matched[failed], added_noise[failed]
        )
    return white_gramian, white_matched


def _whiten_any(gramian: Complex, matched: Complex, added_noise: Real) -> tuple[Complex, Complex]:
    """The slow way, for blocks whose Gramian is singular or indefinite."""
    covariance, scale = definite_covariance(gramian, added_noise)
    weighted = adjoint(scale * np.linalg.solve(covariance, scale * gramian))
    white_gramian = weighted @ gramian
    return (white_gramian + adjoint(white_gramian)) / 2, weighted @ matched


def definite_covariance(gramian: Complex, added_noise: Real) -> tuple[Complex, Real]:
    """For any Gramian, the covariance of the noise in `scale * t`, and `scale` `[B, K, 1]`."""
    users = np.arange(gramian.shape[-1])
    # Users' gains differ by tens of dB; unscaled, the weak ones would be lost in rounding.
    size = np.abs(gramian)
    level = np.maximum(size[:, users, users], 1e-12 * size.max(axis=2)) + added_noise
    scale = np.where(level > 0, level, 1.0)[:, :, None] ** -0.5
    hermitian: Complex = (gramian + adjoint(gramian)) / 2
    values, vectors = np.linalg.eigh(hermitian * scale * scale.swapaxes(1, 2))
    # A negative eigenvalue implies an error at least that large, so its magnitude is used. Clipping
    # it to zero would make the least trustworthy direction look free of noise.
    covariance = (vectors * np.abs(values)[:, None, :]) @ adjoint(vectors)
    floor = _RANK_TOLERANCE * np.maximum(np.abs(values).max(axis=1, keepdims=True), 1)
    covariance[:, users, users] += added_noise * scale[:, :, 0] ** 2 + floor
    return covariance, scale


@kernel
def least_pivot(own_noise: Any, added_noise: Any) -> Any:
    """A row's pivot in the covariance must exceed this, or the Gramian is not to be trusted."""
    return 0.5 * added_noise + _RANK_TOLERANCE * np.abs(own_noise)


@kernel
def _whiten_definite(
    gramian: Complex,
    matched: Complex,
    added_noise: Real,
    white_gramian: Complex,
    white_matched: Complex,
    failed: NDArray[np.bool_],
    covariance: Complex,
    solved: Complex,
) -> None:
    blocks, users, symbols = matched.shape
    for b in range(blocks):
        for i in range(users):
            for j in range(users):
                covariance[i, j] = 0.5 * (gramian[b, i, j] + gramian[b, j, i].conjugate())
                solved[i, j] = gramian[b, i, j]
            covariance[i, i] += added_noise[b, i]
        # Gauss-Jordan; a definite matrix needs no pivoting, and its pivots show that it is one.
        for k in range(users):
            pivot = covariance[k, k].real
            if pivot <= least_pivot(gramian[b, k, k].real, added_noise[b, k]):
                failed[b] = True
                break
            for j in range(users):
                covariance[k, j] *= 1 / pivot
                solved[k, j] *= 1 / pivot
            for i in range(users):
                if i != k:
                    factor = covariance[i, k]
                    for j in range(k + 1, users):
                        covariance[i, j] -= factor * covariance[k, j]
                    for j in range(users):
                        solved[i, j] -= factor * solved[k, j]
        for i in range(users):
            for k in range(users):
                weight = solved[k, i].conjugate()
                for j in range(users):
                    white_gramian[b, i, j] += weight * gramian[b, k, j]
                for t in range(symbols):
                    white_matched[b, i, t] += weight * matched[b, k, t]
