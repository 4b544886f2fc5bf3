"""The LMMSE and LS equalisers."""

import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import kernel


def equalise(gramian: Complex, matched: Complex, snr: float, *, ls: bool) -> tuple[Complex, Real]:
    """Unbiased symbol estimates `[B, K, T]` and the SINR of each user, `[B, K]`.

    LMMSE is `sqrt(snr) (snr T + I)^-1 t`, divided by each user's own gain. LS is its limit as
    the `I` vanishes. The SINR holds for whitened sums.
    """
    blocks, users, _ = matched.shape
    symbols, sinr = np.zeros_like(matched), np.zeros((blocks, users))
    # LS keeps a tiny diagonal loading, so that it has an answer for a singular Gramian.
    loading, relative_loading = (1e-30, 1e-13) if ls else (1.0, 1e-15)
    work = np.empty((users, 2 * users), np.complex128)
    _equalise(gramian, matched, snr, loading, relative_loading, symbols, sinr, work)
    return symbols, sinr


@kernel
def _equalise(
    gramian: Complex,
    matched: Complex,
    snr: float,
    loading: float,
    relative_loading: float,
    symbols: Complex,
    sinr: Real,
    work: Complex,
) -> None:
    blocks, users, length = matched.shape
    for b in range(blocks):
        for i in range(users):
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
