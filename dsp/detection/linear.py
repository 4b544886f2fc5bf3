"""The LMMSE and LS equalisers."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real, adjoint, power
from dsp.compiled import kernel

# The rounding that the arithmetic here and in whitening adds to any sums.
_OWN_ROUNDING = 1e-14
# A block's rank is checked once rounding could move an estimate by this share of a symbol.
_TOLERATED_ERROR = 1e-2


def equalise(
    gramian: Complex, matched: Complex, snr: float, rounding: Real, *, ls: bool
) -> tuple[Complex, Real]:
    """Unbiased symbol estimates `[B, K, T]` and the SINR of each user, `[B, K]`.

    LMMSE is `sqrt(snr) (snr T + I)^-1 t`, divided by each user's own gain. LS is its limit as
    the `I` vanishes. The SINR holds for whitened sums. `rounding` is each block's precision.
    """
    blocks, users, _ = matched.shape
    symbols, sinr = np.zeros_like(matched), np.zeros((blocks, users))
    # LS keeps a tiny diagonal loading, so that it has an answer for a singular Gramian.
    loading, relative_loading = (1e-30, 1e-13) if ls else (1.0, 1e-15)
    work = np.empty((users, 2 * users), np.complex128)
    condition = np.zeros(blocks)
    _equalise(gramian, matched, snr, loading, relative_loading, symbols, sinr, condition, work)
    tolerance = 2 * users * np.maximum(rounding, _OWN_ROUNDING)
    doubtful = np.flatnonzero(condition * tolerance > _TOLERATED_ERROR)
    if len(doubtful):
        singular, root, whitener = _factorise(gramian[doubtful], tolerance[doubtful])
        chosen = doubtful[singular]
        samples = whitener @ matched[chosen]
        symbols[chosen], sinr[chosen] = _equalise_samples(math.sqrt(snr) * root, samples, loading)
    return symbols, sinr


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


def _equalise_samples(channel: Complex, samples: Complex, loading: float) -> tuple[Complex, Real]:
    """`equalise` for `samples = channel s + white noise`, where rows of zeros carry nothing.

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
    return weights @ samples, gain**2 / np.where(heard, disturbance, np.inf)


@kernel
def _equalise(
    gramian: Complex,
    matched: Complex,
    snr: float,
    loading: float,
    relative_loading: float,
    symbols: Complex,
    sinr: Real,
    condition: Real,
    work: Complex,
) -> None:
    blocks, users, length = matched.shape
    for b in range(blocks):
        strongest = 0.0
        for i in range(users):
            strongest = max(strongest, abs(gramian[b, i, i].real))
            for j in range(users):
                work[i, j] = snr * gramian[b, i, j]
                work[i, users + j] = 0
            work[i, i] += loading + relative_loading * abs(work[i, i].real)
            work[i, users + i] = 1
        # Gauss-Jordan with row exchanges leaves the inverse in the right half.
        for k in range(users):
            best, largest = k, 0.0
            for i in range(k, users):
                size = work[i, k].real ** 2 + work[i, k].imag ** 2
                if size > largest:
                    best, largest = i, size
            if largest == 0:
                condition[b] = np.inf
            reciprocal = work[best, k].conjugate() * (1 / largest if largest > 1e-200 else 0.0)
            for j in range(k, 2 * users):
                entry = work[best, j]
                work[best, j] = work[k, j]
                work[k, j] = entry * reciprocal
            for i in range(users):
                if i != k:
                    factor = work[i, k]
                    for j in range(k + 1, 2 * users):
                        work[i, j] -= factor * work[k, j]
        for i in range(users):
            # A row's rounding goes with its largest term, which the strongest user sends.
            size = snr * math.sqrt(abs(gramian[b, i, i].real) * strongest)
            condition[b] = max(condition[b], size * abs(work[i, users + i].real))
            gain = 0j
            for k in range(users):
                gain += work[i, users + k] * gramian[b, k, i] * snr
            power = gain.real**2 + gain.imag**2
            if power < 1e-60:
                continue  # Nothing of this user arrives: the estimate stays at the prior mean.
            sinr[b, i] = abs(gain.real) / (abs(work[i, users + i].real) + 1e-100)
            # Only an indefinite Gramian gives a negative gain, which is no reason to flip signs.
            unbias = gain.conjugate() * (math.copysign(math.sqrt(snr), gain.real) / power)
            for k in range(users):
                weight = work[i, users + k] * unbias
                for t in range(length):
                    symbols[b, i, t] += weight * matched[b, k, t]
