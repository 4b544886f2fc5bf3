"""LMMSE detection that first takes the fronthaul's error out of the matched filter.

Radios distort in proportion to what they send, and a weak user's row carries mostly a strong
user's signal. A linear detector cancels that signal with the strong user's row, distortion and
all. Soft decisions give the signal without the distortion; what is then left of each row is the
APs' noise and the fronthaul's error, and the error's expected share is subtracted. The APs' noise
stays, so exact sums pass unchanged and a wired fronthaul gets the plain LMMSE result.
"""

import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import kernel
from dsp.detection.batches import add_product, adjoint, from_batch, invert, to_batch
from dsp.modulation import Constellation

_BATCH = 256
_RESIDUAL_NOISE = (
    0.03  # the share of fronthaul noise assumed to remain; regularises a singular Gramian
)


def equalise_with_feedback(
    gramian: Complex,
    matched: Complex,
    added_noise: Real,
    snr: float,
    constellation: Constellation,
    passes: int,
) -> Complex:
    """Unbiased estimates `[B, K, T]`, after this many rounds of soft decisions."""
    symbols = np.empty(matched.shape, matched.dtype)
    levels = abs(constellation.points.real).tolist()
    spacing, edge = 2 * min(levels), max(levels)
    for first in range(0, len(gramian), _BATCH):
        part = slice(first, first + _BATCH)
        received, noise = to_batch(matched[part]), added_noise[part].T.copy()
        link = _Link(to_batch(gramian[part]), snr, received)
        mean, residual = np.zeros(received.shape, received.dtype), received.copy()
        variance = np.ones(noise.shape)
        for _ in range(passes):
            gain = link.estimate(mean, residual, link.precision(noise, variance))
            _soft_decisions(mean, gain, variance, spacing, edge, constellation.order)
            link.subtract(mean, out=residual)
        share = link.precision(noise, variance) * -noise[:, None, None]
        cleaned = add_product(received, share.astype(received.dtype), residual)
        mean[...], variance[...] = 0, 1
        link.estimate(mean, cleaned, link.precision(_RESIDUAL_NOISE * noise, variance))
        from_batch(mean, symbols[part])
    return symbols


class _Link:
    """The link `t = sqrt(snr) T s + noise`. Matrices are double; samples keep their precision."""

    def __init__(self, gramian: Real, snr: float, received: Real) -> None:
        self._channel = np.multiply(gramian, math.sqrt(snr), dtype=float)
        self._adjoint, self._received = adjoint(self._channel), received
        self._negated = (-self._channel).astype(received.dtype)
        self._ap_noise = (self._channel + self._adjoint) * (0.5 / math.sqrt(snr))

    def precision(self, noise: Real, variance: Real) -> Real:
        """The inverse covariance of `t`, given each symbol's variance about its soft decision."""
        return invert(_add_signal(self._ap_noise.copy(), self._channel, noise, variance))

    def estimate(self, mean: Real, residual: Real, precision: Real) -> Real:
        """Add to `mean` the unbiased estimate of its error, and return each user's gain."""
        filters = add_product(np.zeros(precision.shape), self._adjoint, precision)
        weights = np.empty(filters.shape, mean.dtype)
        gain = _unbias(filters, self._channel, weights)
        add_product(mean, weights, residual)
        return gain

    def subtract(self, mean: Real, out: Real) -> None:
        out[...] = self._received
        add_product(out, self._negated, mean)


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
def _unbias(filters: Real, channel: Real, weights: Real) -> Real:
    users, _, _, blocks = filters.shape
    gain, scale = np.zeros((users, blocks)), np.empty(blocks)
    for i in range(users):
        for k in range(users):
            x, y = filters[i, k], channel[k, i]
            for b in range(blocks):
                gain[i, b] += x[0, b] * y[0, b] - x[1, b] * y[1, b]
        for b in range(blocks):
            scale[b] = 1 / gain[i, b] if gain[i, b] > 1e-20 else 0.0
        for k in range(users):
            for axis in range(2):
                for b in range(blocks):
                    weights[i, k, axis, b] = filters[i, k, axis, b] * scale[b]
    return gain


@kernel
def _soft_decisions(
    parts: Real, gain: Real, variance: Real, spacing: float, edge: float, order: int
) -> None:
    """Replace the estimates by soft decisions, and set each user's `variance` in each block.

    A soft decision is the posterior mean over the two nearest levels of its axis. A rational
    function approximates the tanh in it.
    """
    real = parts.dtype.type  # a double-precision constant would halve the SIMD width
    step, half_step, last = real(spacing), real(spacing / 2), real(edge - spacing / 2)
    users, symbols, _, blocks = parts.shape
    slopes, spread = np.empty(blocks, real), np.empty(blocks, real)
    for user in range(users):
        for b in range(blocks):
            sinr = gain[user, b] / max(1 - variance[user, b] * gain[user, b], 1e-9)
            slopes[b], spread[b] = min(spacing * sinr, 1e9), 0
        for t in range(symbols):
            for axis in range(2):
                values = parts[user, t, axis]
                if order == 2 and axis == 1:
                    for b in range(blocks):
                        values[b] = 0
                    continue
                for b in range(blocks):
                    middle = np.floor(values[b] / step + real(0.5)) * step
                    middle = last if middle > last else -last if middle < -last else middle
                    x = (values[b] - middle) * slopes[b]
                    x = real(3) if x > 3 else real(-3) if x < -3 else x
                    tanh = x * (real(27) + x * x) / (real(27) + real(9) * x * x)
                    values[b] = middle + half_step * tanh
                    spread[b] += abs(real(1) - tanh * tanh)
        for b in range(blocks):
            # At a low SINR, more than two levels are likely.
            least = spacing / (spacing + slopes[b]) - half_step**2 if order > 4 else 0.0
            variance[user, b] = max(spread[b] * half_step**2 / symbols, least)
