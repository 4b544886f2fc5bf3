"""What an AP knows of its access channels after uplink pilots, and the users' power control.

User k sends pilot `k % pilots`. Correlating with pilot p gives the AP the sum of its users'
channels plus white noise: `z_p = sum h_k + w / sqrt(pilot_snr)`, where `pilot_snr` is rho times
the pilots' length. It estimates `h_k` as `A_k z_p`, with an error of correlation `E_k`.

What the estimates miss acts on the data as noise, so that the AP's noise has the covariance
`C = I + rho sum E_k`. The AP multiplies estimates and samples by `W = C^-1/2`. Its statistics then
have their usual form with unit noise, and every scheme and detector counts the error unchanged.
"""

from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real, adjoint
from dsp.fading import complex_normal
from dsp.moments import Moments

# Diagonal loading, relative to a pilot's power. It keeps singular correlations invertible.
_LOADING = 1e-12


def user_powers(gains: Real, exponent: float) -> Real:
    """Fractional power control: `[..., K]` powers for gains `[..., K]`, summed over all antennas.

    The weakest user sends at full power. The others back off by `exponent` times their lead in dB.

    >>> user_powers(np.array([1.0, 100.0, 0.0]), 0.5).tolist()
    [1.0, 0.1, 1.0]
    """
    heard = np.where(gains > 0, gains, np.inf)
    weakest = heard.min(axis=-1, keepdims=True)
    return np.divide(weakest, heard, out=np.ones_like(heard), where=gains > 0) ** exponent


class Estimator:
    """LS or linear MMSE estimation for users with the correlations `E h h^H` `[..., K, N, N]`.

    Uncorrelated fading may be given as `[..., K, 1, 1]`, which is far cheaper. `present`
    `[..., N]` is false for antennas that an AP lacks; their correlations must be zero.
    """

    def __init__(
        self,
        method: Literal["ls", "mmse"],
        correlations: Complex | Real,
        present: NDArray[np.bool_],
        snr: float,
        pilots: int,
        pilot_length: int,
    ) -> None:
        users, size = correlations.shape[-3], correlations.shape[-1]
        self._correlations, self._snr = correlations, snr
        self._pilots, self._pilot_snr = pilots, snr * pilot_length
        self._pilot_of = np.arange(users) % pilots
        self._shared = self._pilot_of[:, None] == self._pilot_of
        self._present = present
        white = size == 1
        self._copies = present.sum(axis=-1)[..., None] if white else np.ones(1)
        eye = np.eye(size)
        heard = eye if white else eye * present[..., None, None, :]

        flat = correlations.reshape(*correlations.shape[:-2], -1)
        others = ((self._shared - np.eye(users)) @ flat).reshape(correlations.shape)
        traces = np.einsum("...nn->...", correlations + others).real[..., None, None]
        loading = 0 if white else _LOADING * traces
        disturbance = others + (1 / self._pilot_snr + loading) * eye
        self._observed = correlations + disturbance
        if method == "ls":
            weights = np.broadcast_to(heard, correlations.shape)
        elif white:
            weights = correlations / self._observed
        else:
            weights = adjoint(np.linalg.solve(self._observed, correlations))
        # For MMSE this is R - R Psi^-1 R, without the subtraction that high SNR would ruin.
        self.errors = _times(weights, disturbance)
        """`E_k`, in the shape of the correlations."""
        self._weights = weights
        self._whitener = _inverse_root(eye + snr * self.errors.sum(axis=-3))

    def estimate(self, rng: np.random.Generator, channels: Complex) -> Complex:
        """Send pilots through `channels` `[..., N, K]`, and estimate them."""
        observed = complex_normal(rng, (*channels.shape[:-1], self._pilots), channels.dtype)
        observed *= self._pilot_snr**-0.5
        for first in range(0, channels.shape[-1], self._pilots):
            sharing = channels[..., first : first + self._pilots]
            observed[..., : sharing.shape[-1]] += sharing
        observed = observed[..., self._pilot_of]
        weights = self._weights.astype(channels.dtype)
        if weights.shape[-1] == 1:
            return observed * (weights[..., None, :, 0, 0] * self._present[..., None])
        return np.einsum("...kmn,...nk->...mk", weights, observed, order="C")

    def whiten(self, columns: Complex) -> Complex:
        """`W` times channels or samples `[..., N, any]`. It is Hermitian."""
        return _times(self._whitener.astype(columns.dtype), columns)

    @cached_property
    def moments(self) -> Moments:
        """The moments of the whitened statistics in Rayleigh fading."""
        whitener = self._whitener[..., None, :, :]
        filters = _times(whitener, self._weights)
        shaped = _times(filters, self._observed)
        estimates = _times(shaped, adjoint(filters))
        mean = self._shared * self._inner(filters, shaped)
        response = self._shared * self._inner(filters, _times(whitener, self._correlations))
        gain = np.einsum("...kk->...k", mean).real
        variance = np.maximum(self._inner(estimates, estimates).real, 0)
        variance += np.abs(mean) ** 2 * (1 - np.eye(gain.shape[-1]))

        samples = self._snr * self._correlations.sum(axis=-3, keepdims=True)
        samples = _times(_times(whitener, samples + np.eye(samples.shape[-1])), whitener)
        power = np.maximum(self._inner(estimates, samples).real[..., 0], 0)
        power += self._snr * (np.abs(response) ** 2).sum(axis=-1)
        return Moments(gain, variance, power, np.stack([mean, response], axis=-3) + 0j)

    def _inner(self, first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
        """`tr(first_j^H second_k)`, `[..., J, K]`."""
        rows, columns = (part.reshape(*part.shape[:-2], -1) for part in (first, second))
        return _times(rows.conj(), columns.swapaxes(-1, -2)) * self._copies[..., None]


def _times(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """The matrix product, in which a 1 x 1 matrix stands for a multiple of the identity."""
    return first * second if first.shape[-1] == 1 else first @ second


def _inverse_root(covariance: NDArray[Any]) -> NDArray[Any]:
    """The inverse square root of a covariance whose eigenvalues are all 1 or more."""
    if covariance.shape[-1] == 1:
        return covariance.real**-0.5
    values, vectors = np.linalg.eigh((covariance + adjoint(covariance)) / 2)
    return (vectors * np.maximum(values, 1)[..., None, :] ** -0.5) @ adjoint(vectors)
