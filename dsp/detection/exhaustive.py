"""Exact posteriors, by summing over every vector of symbols."""

import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.modulation import Constellation

MAX_EXACT_BITS = 16
"""The most bits that all users together may send in one symbol, for the "exact" detector."""
# How many metrics are held in memory at once.
_BATCH = 1 << 17


def log_posteriors(
    gramian: Complex, matched: Complex, snr: float, constellation: Constellation
) -> Real:
    """`ln P(label)` of each user, `[B, K, T, order]`, up to a constant for each vector."""
    (blocks, users, symbols), order = matched.shape, len(constellation.points)
    if users * constellation.bits_per_symbol > MAX_EXACT_BITS:
        raise ValueError(
            f"the 'exact' detector would try {order}^{users} vectors for every symbol, and stops "
            f"at 2^{MAX_EXACT_BITS}; use 'ml', fewer users or a smaller constellation"
        )
    vectors = math.sqrt(snr) * constellation.points[np.indices((order,) * users).reshape(users, -1)]
    doubled = 2 * np.concatenate([vectors.real, vectors.imag])
    received = np.concatenate([matched.real, matched.imag], axis=1).swapaxes(1, 2)

    posteriors = np.empty((blocks, symbols, users, order))
    rows = max(1, _BATCH // order**users)
    step = max(1, rows // max(symbols, users))
    for b in range(0, blocks, step):
        energy = (vectors.conj() * (gramian[b : b + step] @ vectors)).real.sum(axis=1)
        for t in range(0, symbols, rows):
            joint = received[b : b + step, t : t + rows] @ doubled - energy[:, None]
            posteriors[b : b + step, t : t + rows] = _marginals(joint, users, order)
    return posteriors.swapaxes(1, 2)


def bit_llrs(posteriors: Real, constellation: Constellation) -> Real:
    """The bit LLRs `[..., bits]` from the labels' log posteriors `[..., order]`."""
    halves = _marginals(posteriors, constellation.bits_per_symbol, 2)
    return halves[..., 1] - halves[..., 0]


def _marginals(joint: Real, variables: int, values: int) -> Real:
    """`[..., variables, values]` from `[..., values**variables]`, all as logarithms.

    Splitting the variables in halves needs two passes over the table, however many there are.
    """
    if variables == 1:
        return joint[..., None, :]
    first, second = variables // 2, variables - variables // 2
    table = joint.reshape(*joint.shape[:-1], values**first, values**second)
    of_first = _marginals(_log_sum(table, -1), first, values)
    of_second = _marginals(_log_sum(table, -2), second, values)
    return np.concatenate([of_first, of_second], axis=-2)


def _log_sum(table: Real, axis: int) -> Real:
    # Terms under exp(-50) change nothing and underflow slowly. SciPy's logsumexp is far slower.
    peak = table.max(axis=axis, keepdims=True)
    return np.log(np.exp(np.maximum(table - peak, -50)).sum(axis=axis)) + peak.squeeze(axis)
