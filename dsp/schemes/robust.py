"""The schemes in which the Gramian is the matched filter's pilot."""

import numpy as np

from dsp.arrays import Complex, Real, adjoint, power
from dsp.estimation import LinearEstimator, least_squares, lmmse
from dsp.moments import Moments
from dsp.schemes.base import Entries, Scales, Scheme, inverse_root
from dsp.schemes.registration import register_scheme


@register_scheme("robust")
class RobustScheme(Scheme):
    """Row k of `[T | t]` travels on stream `k % S` of lane `k // S`, under one row scale.

    A linear error that is constant along a lane acts on both statistics alike, so `t = sqrt(rho) T
    s + noise` still holds for what arrives. The received `T` is not Hermitian.
    """

    cancels_linear_errors = True

    @property
    def lanes(self) -> int:
        return -(-self.users // self.streams)

    @property
    def gramian_uses(self) -> int:
        return self.users

    @property
    def matched_filter_uses(self) -> int:
        return self.symbols

    def scales(self, total: Moments) -> Scales:
        rows = inverse_root(total.matched_filter_power)
        column_energy = np.einsum("...j,...jk->...k", rows**2, total.gramian_power)
        return Scales(rows, inverse_root(column_energy))

    def pack(self, gramian: Entries, matched_filter: Entries) -> Entries:
        batch, uses = matched_filter.shape[:-2], self.users + self.symbols
        dtype = np.result_type(gramian, matched_filter)
        rows = np.zeros((*batch, self.lanes * self.streams, uses), dtype)
        rows[..., : self.users, : self.users] = gramian
        rows[..., : self.users, self.users :] = matched_filter
        return rows.reshape(*batch, self.lanes, self.streams, uses)

    def unpack(self, lanes: Entries) -> tuple[Entries, Entries]:
        rows = lanes.reshape(*lanes.shape[:-3], self.lanes * self.streams, lanes.shape[-1])
        return rows[..., : self.users, : self.users], rows[..., : self.users, self.users :]

    def _lmmse(
        self, amplitudes: tuple[Real, Real], noise: tuple[Real, Real], total: Moments
    ) -> tuple[LinearEstimator, LinearEstimator, Real]:
        """Shrink each whole row by the matched filter's LMMSE factor, and add no mean.

        Weights that differ along a row, or a prior mean that did not pass through the radios, would
        break the relation between the two statistics. The variances count only the remaining noise,
        because the shrinking is one more linear error that both statistics share.
        """
        row_weight = lmmse(amplitudes[1], noise[1], total.matched_filter_power).weight
        kept = row_weight * amplitudes[1]
        weight = kept[..., None] * least_squares(amplitudes[0], noise[0]).weight
        return (
            LinearEstimator(weight, weight**2 * noise[0]),
            LinearEstimator(row_weight, row_weight**2 * noise[1]),
            np.zeros_like(total.gain),
        )

    def _mend(self, gramian: Complex, noise: Real, interference: Real) -> tuple[Complex, Real]:
        """Move each hit entry towards its mirror image, which travels in another symbol.

        The radios' linear errors make the two differ by more than their noise, so the step allows
        for the asymmetry of the pairs that were not hit.
        """
        difference = adjoint(gramian) - gramian
        in_both = interference + interference.swapaxes(-1, -2)
        expected = np.broadcast_to(noise + noise.swapaxes(-1, -2), in_both.shape)
        clean = (in_both == 0) & (expected > 0)
        asymmetry = np.mean(power(difference[clean]) / expected[clean]) if clean.any() else 1.0
        spread = in_both + max(float(asymmetry), 1.0) * expected
        step = interference / np.where(spread > 0, spread, np.inf)
        return gramian + step * difference, interference * (1 - step)


@register_scheme("capped")
class CappedScheme(RobustScheme):
    """`robust`, for APs that cap the SNR of their strongest directions first."""

    caps_snr = True
