"""LMMSE detection that wins back what the fronthaul's error costs, by soft decisions.

Radios distort in proportion to what they send, and a weak user's row carries mostly a strong
user's signal. A linear detector cancels that signal with the strong user's row, distortion and
all. Soft decisions give the signal without the distortion, so each user is estimated again with
the others' decisions subtracted. This is expectation propagation, with one variance for each user
and block.

Cancelling would also improve on a wired fronthaul, which would spoil the comparison. So each
estimate moves from the linear one to the new one only by the fronthaul's share of the error that
cancelling removes. Both are unbiased, and exact sums get the plain LMMSE result.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real
from dsp.compiled import kernel
from dsp.detection.batches import add_product, adjoint, from_batch, invert, pivots, to_batch
from dsp.detection.whitening import definite_covariance, least_pivot
from dsp.modulation import Constellation

_BATCH = 256
# The stand-in for a wired link keeps this share of the fronthaul's noise, since the received
# Gramian's smallest eigenvalues are mostly error.
_WIRED_NOISE = 0.03
# Under this share of a row's power, noise is lost in the rounding of the row's covariance.
_LEAST_NOISE = 1e-13
# Under this slope a decision between more than two levels says too little to be fed back.
_LEAST_SLOPE = 0.25
# Estimates may scatter this many times their predicted error power by chance.
_CHANCE_SCATTER = 1.5
# The most error power that scatter adds. Even far-flung estimates often have the right signs.
_MOST_UNSTATED_ERROR = 0.2


def equalise_with_feedback(
    gramian: Complex,
    matched: Complex,
    added_noise: Real,
    snr: float,
    constellation: Constellation,
    passes: int,
) -> tuple[Complex, NDArray[np.bool_]]:
    """Unbiased estimates `[B, K, T]`, after this many rounds of soft decisions.

    The mask `[B]` marks the blocks with too little noise for this arithmetic, whose estimates are
    not to be used.
    """
    symbols, noiseless = np.empty(matched.shape, matched.dtype), np.empty(len(matched), bool)
    levels = abs(constellation.points.real).tolist()
    spacing, edge, axes = 2 * min(levels), max(levels), min(constellation.bits_per_symbol, 2)
    for first in range(0, len(gramian), _BATCH):
        part = slice(first, first + _BATCH)
        received, noise = to_batch(matched[part]), added_noise[part].T.copy()
        link = _Link(gramian[part], noise, snr, received)
        noiseless[part] = link.noiseless
        linear, variance = np.zeros(received.shape, received.dtype), np.ones(noise.shape)
        _, wired_error = link.filters(_WIRED_NOISE * noise, variance)
        weights, linear_error = link.filters(noise, variance)
        estimates, error = add_product(linear, weights, received).copy(), linear_error
        for _ in range(passes):
            seen = _seen_error(estimates, error, spacing, edge, axes)
            _soft_decisions(estimates, seen, variance, spacing, edge, axes)
            weights, error = link.filters(noise, variance)
            add_product(estimates, weights, link.residual(estimates))
        _blend(estimates, linear, error, linear_error, wired_error)
        from_batch(estimates, symbols[part])
    return symbols, noiseless


class _Link:
    """The link `t = sqrt(snr) T s + noise`. Matrices are double; samples keep their precision."""

    def __init__(self, gramian: Complex, noise: Real, snr: float, received: Real) -> None:
        self._channel = np.multiply(to_batch(gramian), math.sqrt(snr), dtype=float)
        self._adjoint, self._received = adjoint(self._channel), received
        self._negated = (-self._channel).astype(received.dtype)
        self._ap_noise = (self._channel + self._adjoint) * (0.5 / math.sqrt(snr))

        users = np.arange(len(noise))
        own, covariance = self._ap_noise[users, users, 0], self._ap_noise.copy()
        covariance[users, users, 0] += noise
        power = np.einsum("ijpb,ijpb->ib", self._channel, self._channel)
        self.noiseless = (abs(own) + noise < _LEAST_NOISE * power).any(axis=0)
        # The repair is the linear detector's, so that the first estimate is that detector's too.
        doubtful = ((pivots(covariance) <= least_pivot(own, noise)) & (power > 0)).any(axis=0)
        if doubtful.any():
            added = noise.T[doubtful]
            repaired, scale = definite_covariance(gramian[doubtful].astype(complex), added)
            repaired /= scale * scale.swapaxes(1, 2)
            repaired[:, users, users] -= added
            self._ap_noise[..., doubtful] = to_batch(repaired)

    def filters(self, noise: Real, variance: Real) -> tuple[Real, Real]:
        """Unbiased LMMSE weights for symbols of these variances, and each user's error power."""
        precision = invert(_add_signal(self._ap_noise.copy(), self._channel, noise, variance))
        filters = add_product(np.zeros(precision.shape), self._adjoint, precision)
        weights = np.empty(filters.shape, self._received.dtype)
        return weights, _unbias(filters, self._channel, variance, weights)

    def residual(self, decisions: Real) -> Real:
        return add_product(self._received.copy(), self._negated, decisions)


@kernel
def _add_signal(out: Real, channel: Real, noise: Real, variance: Real) -> Real:
    """`out += channel diag(variance) channel^H + diag(noise)`, from the upper triangle."""
    users, _, _, blocks = channel.shape
    for i in range(users):
        for j in range(i, users):
            total = out[i, j]
            for k in range(users):
                x, y = channel[i, k], channel[j, k]
                for b in range(blocks):
                    real = (x[0, b] * y[0, b] + x[1, b] * y[1, b]) * variance[k, b]
                    imaginary = (x[1, b] * y[0, b] - x[0, b] * y[1, b]) * variance[k, b]
                    total[0, b] += real
                    total[1, b] += imaginary
            if i == j:
                for b in range(blocks):
                    total[0, b] += noise[i, b]
            else:
                for b in range(blocks):
                    out[j, i, 0, b], out[j, i, 1, b] = total[0, b], -total[1, b]
    return out


@kernel
def _unbias(filters: Real, channel: Real, variance: Real, weights: Real) -> Real:
    """Scale the filters to unit gain, and return the error power that each one leaves."""
    users, _, _, blocks = filters.shape
    gain, error, scale = np.zeros((users, blocks)), np.empty((users, blocks)), np.empty(blocks)
    for i in range(users):
        for k in range(users):
            x, y = filters[i, k], channel[k, i]
            for b in range(blocks):
                gain[i, b] += x[0, b] * y[0, b] - x[1, b] * y[1, b]
        for b in range(blocks):
            scale[b] = 1 / gain[i, b] if gain[i, b] > 1e-20 else 0.0
            error[i, b] = max(1 / max(gain[i, b], 1e-20) - variance[i, b], 1e-9)
        for k in range(users):
            for axis in range(2):
                for b in range(blocks):
                    weights[i, k, axis, b] = filters[i, k, axis, b] * scale[b]
    return error


@kernel
def _seen_error(parts: Real, error: Real, spacing: float, edge: float, axes: int) -> Real:
    """The predicted `error`, raised where the estimates lie further from the levels than it allows.

    The sums' variances leave out some errors, such as the APs' phases in a triangle scheme.
    """
    real = parts.dtype.type
    step, last, per_step = real(spacing), real(edge), real(1 / spacing)
    users, symbols, _, blocks = parts.shape
    seen, scatter = np.empty((users, blocks)), np.empty(blocks, real)
    for user in range(users):
        scatter[:] = 0
        for t in range(symbols):
            for axis in range(axes):
                values = parts[user, t, axis]
                for b in range(blocks):
                    level = (np.floor(values[b] * per_step) + real(0.5)) * step
                    level = last if level > last else -last if level < -last else level
                    scatter[b] += (values[b] - level) * (values[b] - level)
        for b in range(blocks):
            excess = scatter[b] * 2 / (axes * symbols) - _CHANCE_SCATTER * error[user, b]
            seen[user, b] = error[user, b] + min(max(excess, 0.0), _MOST_UNSTATED_ERROR)
    return seen


@kernel
def _soft_decisions(
    parts: Real, error: Real, variance: Real, spacing: float, edge: float, axes: int
) -> None:
    """Replace the estimates by soft decisions, and set each user's `variance` in each block.

    An axis's posterior mean is taken as a sum of tanh steps, one between each two levels, and a
    rational function approximates the tanh. Only the extrinsic part is kept: the share that merely
    follows the estimate holds the other users' signals, and would cancel them too.
    """
    real = parts.dtype.type  # a double-precision constant would halve the SIMD width
    half_step, steps = real(spacing / 2), round(2 * edge / spacing)
    users, symbols, _, blocks = parts.shape
    means = np.empty((symbols, 2, blocks), real)
    slopes, spread = np.empty(blocks, real), np.empty(blocks, real)
    of_mean, of_estimate = np.empty(blocks, real), np.empty(blocks, real)
    for user in range(users):
        means[:] = 0
        for b in range(blocks):
            slopes[b], spread[b] = spacing / error[user, b], 0
        for step in range(steps):
            middle = real((step + 0.5) * spacing - edge)
            for t in range(symbols):
                for axis in range(axes):
                    values, mean = parts[user, t, axis], means[t, axis]
                    for b in range(blocks):
                        x = (values[b] - middle) * slopes[b]
                        x = real(3) if x > 3 else real(-3) if x < -3 else x
                        tanh = x * (real(27) + x * x) / (real(27) + real(9) * x * x)
                        mean[b] += half_step * tanh
                        spread[b] += abs(real(1) - tanh * tanh)
        for b in range(blocks):
            posterior = spread[b] * half_step**2 / symbols
            follows = posterior / error[user, b]
            # A decision that is less sure than the prior gives way to it, as in linear detection.
            useful = posterior < 1 - follows and (
                steps == 1 or slopes[b] * half_step > _LEAST_SLOPE
            )
            scale = 1 / (1 - follows) if useful else 0.0
            of_mean[b], of_estimate[b] = scale, -scale * follows
            variance[user, b] = posterior * scale if useful else 1.0
        for t in range(symbols):
            for axis in range(2):
                values, mean = parts[user, t, axis], means[t, axis]
                for b in range(blocks):
                    values[b] = of_mean[b] * mean[b] + of_estimate[b] * values[b]


@kernel
def _blend(
    estimates: Real, linear: Real, error: Real, linear_error: Real, wired_error: Real
) -> None:
    """Keep of each estimate's change from `linear` the share that the fronthaul accounts for."""
    users, symbols, _, blocks = estimates.shape
    share = np.empty(blocks, estimates.dtype)
    for user in range(users):
        for b in range(blocks):
            lost = linear_error[user, b] - wired_error[user, b]
            won = linear_error[user, b] - error[user, b]
            share[b] = min(max(lost / won, 0.0), 1.0) if won > 0 else 0.0
        for t in range(symbols):
            for axis in range(2):
                new, old = estimates[user, t, axis], linear[user, t, axis]
                for b in range(blocks):
                    new[b] = old[b] + share[b] * (new[b] - old[b])
