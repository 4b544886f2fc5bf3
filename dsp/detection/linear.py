"""The LMMSE and LS equalisers."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real, adjoint, power
from dsp.compiled import kernel
from dsp.detection.batches import (
    add_product,
    apply_filters,
    as_matrices,
    parts,
    subtract_row,
    to_batch,
)
from dsp.detection.inputs import Blocks
from dsp.detection.whitening import whitening_filters

# The rounding that the arithmetic here and in whitening adds to any sums.
_OWN_ROUNDING = 1e-14
# A block's rank is checked once rounding could move an estimate by this share of a symbol.
_TOLERATED_ERROR = 1e-2


def equalise(blocks: Blocks, snr: float, *, ls: bool, whitened: bool) -> tuple[Complex, Real]:
    """Unbiased symbol estimates `[B, K, T]` and the SINR of each user, `[B, K]`.

    LMMSE is `sqrt(snr) (snr T + I)^-1 t`, divided by each user's own gain. LS is its limit as
    the `I` vanishes. The SINR holds if the sums are `whitened` first.
    """
    symbols, sinr = np.empty(blocks.matched.shape, complex), np.empty(blocks.added_noise.shape)
    for part in parts(*blocks.added_noise.shape):
        filters, sinr[part] = _filters(blocks[part], snr, ls, whitened)
        apply_filters(filters, blocks.matched[part], symbols[part])
    return symbols, sinr


def _filters(blocks: Blocks, snr: float, ls: bool, whitened: bool) -> tuple[Real, Real]:
    """One batch that whitens and equalises, so that the symbols are passed over only once."""
    if whitened:
        gramian, whitening = whitening_filters(blocks.gramian, blocks.added_noise)
    else:
        gramian, whitening = to_batch(blocks.gramian).astype(float, copy=False), None
    # LS keeps a tiny diagonal loading, so that it has an answer for a singular Gramian.
    loading, relative_loading = (1e-30, 1e-13) if ls else (1.0, 1e-15)
    inverse, singular = _loaded_inverse(gramian, snr, loading, relative_loading)
    filters, sinr, condition = _unbias(inverse, gramian, snr)
    condition[singular] = np.inf
    # Whitening only lowers the rounding, so this bound spares most calls the exact one.
    growth, rounding = 2 * len(gramian), max(blocks.rounding, _OWN_ROUNDING)
    if len(doubtful := np.flatnonzero(condition > _TOLERATED_ERROR / (growth * rounding))):
        left = blocks[doubtful].whitened_rounding if whitened else np.full(len(doubtful), rounding)
        tolerance = growth * np.maximum(left, _OWN_ROUNDING)
        if (still := condition[doubtful] * tolerance > _TOLERATED_ERROR).any():
            matrices = as_matrices(gramian[..., doubtful[still]])
            deficient, root, whitener = _factorise(matrices, tolerance[still])
            if len(chosen := doubtful[still][deficient]):
                weights, sinr.T[chosen] = _equalise_samples(math.sqrt(snr) * root, loading)
                filters[..., chosen] = to_batch(weights @ whitener)
    if whitening is not None:
        filters = add_product(np.zeros(filters.shape), filters, whitening)
    return filters, sinr.T


def _factorise(gramian: Complex, tolerance: Real) -> tuple[NDArray[np.bool_], Complex, Complex]:
    """Find the Gramians that are singular but for rounding, and write those as `R^H R`.

    Returns their mask, `R`, and the matrix that turns `t` into `sqrt(snr) R s` plus white noise.
    Both have a row of zeros for each dimension that is missing.
    """
    # With a unit diagonal, rounding is alike in all entries, and a weak user is not taken for it.
    size = np.sqrt(abs(np.einsum("bkk->bk", gramian)))[:, None, :]
    scale = 1 / np.where(size > 0, size, np.inf)
    scaled = gramian * scale * scale.swapaxes(1, 2)
    values, vectors = np.linalg.eigh(scaled)
    hermitian = abs(scaled - adjoint(scaled)).max(axis=(1, 2)) < tolerance
    singular = hermitian & (abs(values[:, 0]) < tolerance)
    roots = np.sqrt(np.where(values > tolerance[:, None], values, 0))[singular, :, None]
    rows = adjoint(vectors[singular])
    whitener = rows * scale[singular] / np.where(roots > 0, roots, np.inf)
    return singular, roots * rows * size[singular], whitener


def _equalise_samples(channel: Complex, loading: float) -> tuple[Complex, Real]:
    """The filters and SINRs for `channel s + white noise`, where rows of zeros carry nothing.

    Unlike `snr T + I`, this form has no null space in which a high SNR could amplify rounding.
    """
    users = np.arange(channel.shape[-1])
    left, values, right = np.linalg.svd(channel)
    values[users >= channel.any(axis=2).sum(axis=1, keepdims=True)] = 0
    filters = (adjoint(right) * (values / (values**2 + loading))[:, None]) @ adjoint(left)
    response = filters @ channel
    gain = response[:, users, users].real
    response[:, users, users] = 0
    heard = gain > 1e-30
    weights = filters / np.where(heard, gain, np.inf)[..., None]
    disturbance = power(response).sum(axis=2) + power(filters).sum(axis=2)
    return weights, gain**2 / np.where(heard, disturbance, np.inf)


@kernel
def _loaded_inverse(
    gramian: Real, snr: float, loading: float, relative_loading: float
) -> tuple[Real, NDArray[np.bool_]]:
    """`[K, 2 K, 2, B]` with `(snr T + loading I)^-1` on the right, and the mask of zero pivots."""
    users, blocks = len(gramian), gramian.shape[3]
    work, singular = np.zeros((users, 2 * users, 2, blocks)), np.zeros(blocks, np.bool_)
    for i in range(users):
        for j in range(users):
            for b in range(blocks):
                work[i, j, 0, b] = snr * gramian[i, j, 0, b]
                work[i, j, 1, b] = snr * gramian[i, j, 1, b]
        for b in range(blocks):
            work[i, i, 0, b] += loading + relative_loading * abs(work[i, i, 0, b])
            work[i, users + i, 0, b] = 1
    size, gain = np.empty(blocks), np.empty(blocks)
    for k in range(users):
        for b in range(blocks):
            size[b] = work[k, k, 0, b] ** 2 + work[k, k, 1, b] ** 2
        # Each block brings its own largest pivot up, by exchanges that the other blocks sit out.
        for i in range(k + 1, users):
            for b in range(blocks):
                other = work[i, k, 0, b] ** 2 + work[i, k, 1, b] ** 2
                gain[b], size[b] = other - size[b], other if other > size[b] else size[b]
            for j in range(k, 2 * users):
                for part in range(2):
                    for b in range(blocks):
                        upper, lower = work[k, j, part, b], work[i, j, part, b]
                        work[k, j, part, b] = lower if gain[b] > 0 else upper
                        work[i, j, part, b] = upper if gain[b] > 0 else lower
        for b in range(blocks):
            singular[b] |= size[b] == 0
            gain[b] = 1 / size[b] if size[b] > 1e-200 else 0.0
            work[k, k, 0, b] *= gain[b]
            work[k, k, 1, b] *= -gain[b]
        for j in range(k + 1, 2 * users):
            for b in range(blocks):
                xr, xi = work[k, k, 0, b], work[k, k, 1, b]
                yr, yi = work[k, j, 0, b], work[k, j, 1, b]
                work[k, j, 0, b], work[k, j, 1, b] = xr * yr - xi * yi, xr * yi + xi * yr
        for i in range(users):
            if i != k:
                subtract_row(work, i, k)
    return work, singular


@kernel
def _unbias(inverse: Real, gramian: Real, snr: float) -> tuple[Real, Real, Real]:
    """The filters of unit gain, the SINRs `[K, B]`, and each block's condition number."""
    users, blocks = len(gramian), gramian.shape[3]
    filters, sinr = np.empty(gramian.shape), np.empty((users, blocks))
    strongest, condition = np.zeros(blocks), np.zeros(blocks)
    for i in range(users):
        for b in range(blocks):
            size = abs(gramian[i, i, 0, b])
            strongest[b] = size if size > strongest[b] else strongest[b]
    for i in range(users):
        real, imaginary = np.zeros(blocks), np.zeros(blocks)
        for k in range(users):
            for b in range(blocks):
                xr, xi = inverse[i, users + k, 0, b], inverse[i, users + k, 1, b]
                yr, yi = snr * gramian[k, i, 0, b], snr * gramian[k, i, 1, b]
                real[b] += xr * yr - xi * yi
                imaginary[b] += xr * yi + xi * yr
        for b in range(blocks):
            # A row's rounding goes with its largest term, which the strongest user sends.
            own = abs(inverse[i, users + i, 0, b])
            size = snr * math.sqrt(abs(gramian[i, i, 0, b]) * strongest[b]) * own
            condition[b] = size if size > condition[b] else condition[b]
            # If nothing of this user arrives, the estimate stays at the prior mean.
            power = real[b] ** 2 + imaginary[b] ** 2
            sinr[i, b] = 0.0 if power < 1e-60 else abs(real[b]) / (own + 1e-100)
            # Only an indefinite Gramian gives a negative gain, which is no reason to flip signs.
            scale = 0.0 if power < 1e-60 else math.copysign(math.sqrt(snr), real[b]) / power
            real[b], imaginary[b] = real[b] * scale, -imaginary[b] * scale
        for k in range(users):
            for b in range(blocks):
                xr, xi = inverse[i, users + k, 0, b], inverse[i, users + k, 1, b]
                filters[i, k, 0, b] = xr * real[b] - xi * imaginary[b]
                filters[i, k, 1, b] = xr * imaginary[b] + xi * real[b]
    return filters, sinr, condition
