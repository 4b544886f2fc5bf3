"""Detection from the APs' local MMSE estimates: levels 1 and 3 of Björnson and Sanguinetti.

AP l estimates user k as `z_lk = sqrt(snr) v_lk^H y_l`, where `v_lk` is column k of
`(I + snr H_l H_l^H)^-1 H_l`. So `z_l = G_l s + noise`, and `G_l` is called its response.
"""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real, adjoint, power
from dsp.statistics import gramian, matched_filter

# Diagonal loading, which keeps a singular channel's filters finite at any SNR.
_LOADING = 1e-13
# Long-term statistics may be in single precision, which resolves no smaller share of a power.
_LEAST_SPREAD = 1e-6


@dataclass(frozen=True)
class Estimates:
    """`values` `[..., K, T]` are `response` `[..., K, K]` times the symbols, plus noise.

    The noise has the powers `noise` `[..., K]`.
    """

    values: Complex
    response: Complex
    noise: Real

    @property
    def sinr(self) -> Real:
        """`[..., K]`."""
        others = power(self.response) * (1 - np.eye(self.noise.shape[-1]))
        disturbance = others.sum(axis=-1) + self.noise
        return power(self._gain) / np.where(disturbance > 0, disturbance, np.inf)

    @property
    def unbiased(self) -> Complex:
        """`[..., K, T]`. The estimates of a user who is not heard are 0."""
        heard = power(self._gain) > 0
        return self.values * (heard / np.where(heard, self._gain, 1))[..., None]

    @property
    def _gain(self) -> Complex:
        return np.einsum("...kk->...k", self.response)


def local_filters(channels: Complex, snr: float) -> Complex:
    """The MMSE filters `sqrt(snr) v_k`, as the columns of `[..., N, K]`."""
    scaled = np.asarray(channels, np.complex128) * snr**0.5
    # Of the two equal forms, the one with the smaller matrix stays regular at a high SNR.
    is_tall = scaled.shape[-2] > scaled.shape[-1]
    wide = adjoint(scaled) if is_tall else scaled
    covariance = gramian(adjoint(wide))
    diagonal = np.einsum("...nn->...n", covariance)
    diagonal += 1 + _LOADING * diagonal
    filters = np.linalg.solve(covariance, wide)
    return adjoint(filters) if is_tall else filters


def local_estimates(channels: Complex, received: Complex, snr: float) -> Estimates:
    """Each AP's own estimates, for channels `[..., N, K]` and received samples `[..., N, T]`."""
    filters = local_filters(channels, snr)
    response = snr**0.5 * matched_filter(filters, channels)
    return Estimates(matched_filter(filters, received), response, power(filters).sum(axis=-2))


def lsfd_weights(mean_response: Complex, mean_power: Real) -> Complex:
    """The large-scale fading decoding weights `[..., L, K]` that maximise the long-term SINR.

    The arguments are `E G_l`, `[..., L, K, K]`, and `E |z_lk|^2`, `[..., L, K]`. The APs fade
    independently, so only the mean responses correlate their estimates. User k's weights are then
    the LMMSE filter for a channel of those means, whose noise is all the rest of the power.
    """
    users = mean_power.shape[-1]
    spread = mean_power - power(mean_response).sum(axis=-1)
    spread = np.maximum(spread, _LEAST_SPREAD * mean_power)
    scale = np.where(spread > 0, spread, np.inf) ** -0.5
    weights = np.empty(mean_power.shape, np.complex128)
    for user in range(users):
        whitened = mean_response[..., user, :] * scale[..., user, None]
        weights[..., user] = local_filters(whitened, 1.0)[..., user] * scale[..., user]
    return weights


def weighted_sum(local: Estimates, weights: Complex | Real) -> Estimates:
    """The CPU's sum of the estimates `[..., L, ...]`, times the conjugate weights `[..., L, K]`."""
    factors = weights.conj()[..., None]
    return Estimates(
        (factors * local.values).sum(axis=-3),
        (factors * local.response).sum(axis=-3),
        (abs(weights) ** 2 * local.noise).sum(axis=-2),
    )


def best_ap(local: Estimates) -> Estimates:
    """Each user's estimates at the one AP, of `[..., L, ...]`, where its SINR is highest."""
    best = local.sinr.argmax(axis=-2)[..., None, :]
    return Estimates(
        np.take_along_axis(local.values, best[..., None], -3)[..., 0, :, :],
        np.take_along_axis(local.response, best[..., None], -3)[..., 0, :, :],
        np.take_along_axis(local.noise, best, -2)[..., 0, :],
    )
