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
from dsp.detection.batches import (
    add_product,
    apply_filters,
    from_batch,
    parts,
    subtract_row,
    to_batch,
)

# The smallest share of a row's noise that counts as independent of the other rows' noise.
_RANK_TOLERANCE = 1e-12


def whiten(gramian: Complex, matched: Complex, added_noise: Real) -> tuple[Complex, Complex]:
    """Whiten `[B, K, K]` and `[B, K, T]`, given the fronthaul's noise in each row, `[B, K]`."""
    white_gramian, white_matched = (
        np.empty(gramian.shape, complex),
        np.empty(matched.shape, complex),
    )
    for part in parts(*added_noise.shape):
        white, filters = whitening_filters(gramian[part], added_noise[part])
        from_batch(white, white_gramian[part])
        apply_filters(filters, matched[part], white_matched[part])
    return white_gramian, white_matched


def whitening_filters(gramian: Complex, added_noise: Real) -> tuple[Real, Real]:
    """The white Gramian `T^H C^-1 T` and the filters `T^H C^-1`, as batches."""
    batch = to_batch(gramian).astype(float, copy=False)
    filters, failed = _definite_filters(batch, added_noise.T.copy())
    white = add_product(np.zeros(batch.shape), filters, batch)
    if failed.any():  # The slow way, for blocks whose Gramian is singular or indefinite.
        rest = gramian[failed].astype(complex)
        covariance, scale = definite_covariance(rest, added_noise[failed])
        weighted = adjoint(scale * np.linalg.solve(covariance, scale * rest))
        product = weighted @ rest
        white[..., failed] = to_batch((product + adjoint(product)) / 2)
        filters[..., failed] = to_batch(weighted)
    return white, filters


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
def _definite_filters(gramian: Real, added_noise: Real) -> tuple[Real, NDArray[np.bool_]]:
    """`T^H C^-1`, and the mask of the blocks whose `C` is not clearly definite."""
    users, blocks = added_noise.shape
    work, failed = np.empty((users, 2 * users, 2, blocks)), np.zeros(blocks, np.bool_)
    for i in range(users):
        for j in range(users):
            for part in range(2):
                sign = 1 - 2 * part
                for b in range(blocks):
                    entry = gramian[i, j, part, b]
                    work[i, j, part, b] = 0.5 * (entry + sign * gramian[j, i, part, b])
                    work[i, users + j, part, b] = entry
        for b in range(blocks):
            work[i, i, 0, b] += added_noise[i, b]
    # Gauss-Jordan. A definite matrix needs no row exchanges, and its pivots show that it is one.
    reciprocal = np.empty(blocks)
    for k in range(users):
        for b in range(blocks):
            too_small = work[k, k, 0, b] <= least_pivot(gramian[k, k, 0, b], added_noise[k, b])
            failed[b] |= too_small
            reciprocal[b] = 0.0 if too_small else 1 / work[k, k, 0, b]
        for j in range(k + 1, 2 * users):
            for b in range(blocks):
                work[k, j, 0, b] *= reciprocal[b]
                work[k, j, 1, b] *= reciprocal[b]
        for i in range(users):
            if i != k:
                subtract_row(work, i, k)
    filters = np.empty(gramian.shape)
    for i in range(users):
        for j in range(users):
            for b in range(blocks):
                filters[i, j, 0, b] = work[j, users + i, 0, b]
                filters[i, j, 1, b] = -work[j, users + i, 1, b]
    return filters, failed
