"""The moments of every AP in every block, and the two things that the fronthaul needs of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.arrays import Integer, Real
from dsp.compiled import kernel
from dsp.moments import Moments, sum_moments, uncorrelated_moments
from dsp.schemes import Scales, Scheme
from dsp.simd import WIDTH, gather, load, store


@dataclass(frozen=True)
class ApMoments:
    """Any moments. `each` has the leading axes `[B, L]`."""

    each: Moments
    snr: float

    def total(self) -> Moments:
        return sum_moments(self.each, self.snr)

    def stream_energy(self, scheme: Scheme, scales: Scales) -> Real:
        """`[B, L, 2, S]`."""
        return scheme.stream_energy(self.each, scales)


@dataclass(frozen=True)
class UncorrelatedApMoments:
    """The same in uncorrelated fading, from `gains` `[B, L, K]` and `antennas` `[L]`.

    An AP's variances are then products of two gains, so `[B, L, K, K]` of them need not be formed.
    """

    gains: Real
    antennas: Real
    snr: float

    @cached_property
    def each(self) -> Moments:
        return uncorrelated_moments(self.gains, self.antennas[:, None], self.snr)

    def total(self) -> Moments:
        gain = self.antennas @ self.gains
        weighted = self.gains * self.antennas[:, None].repeat(gain.shape[1], axis=1)
        variance = weighted.swapaxes(1, 2) @ self.gains
        output_power = self.snr * (gain**2 + np.einsum("bjk->bj", variance)) + gain
        return Moments(gain, variance, output_power)

    def stream_energy(self, scheme: Scheme, scales: Scales) -> Real:
        if type(scheme).stream_energy is not Scheme.stream_energy:
            return scheme.stream_energy(self.each, scales)
        (blocks, aps, users), (of_entries, of_rows) = self.gains.shape, scheme._shares
        shares = np.zeros((users * users + users, 2 * scheme.streams))
        shares[:-users, : scheme.streams] = of_entries.T
        shares[-users:, scheme.streams :] = of_rows.T
        energy = np.zeros((blocks, 2 * scheme.streams, aps))
        _add_energies(
            np.ascontiguousarray(self.gains).reshape(blocks * aps, -1),
            self.antennas,
            self.snr,
            not scheme._removes_mean,
            np.ascontiguousarray(scheme.gramian_scale(scales)),
            np.ascontiguousarray(scales.rows),
            shares,
            np.ascontiguousarray(np.argwhere(shares), np.uint32),
            energy,
        )
        return np.moveaxis(energy.reshape(blocks, 2, -1, aps), -1, 1)


@kernel
def _add_energies(
    gains: Real,
    antennas: Real,
    snr: float,
    sends_mean: bool,
    entry_scales: Real,
    row_scales: Real,
    shares: Real,
    nonzero: Integer,
    energy: Real,
) -> None:
    """The APs lie across the vector lanes. `shares` counts the Gramian's entries, then the rows."""
    aps, users = len(antennas), gains.shape[1]
    own, powers = np.empty((users, WIDTH)), np.empty((len(shares), WIDTH))
    for block in range(len(energy)):
        for first in range(0, aps, WIDTH):
            count = load(antennas, first)
            every = count * 0.0
            for k in range(users):
                store(own, k, gather(gains, (block * aps + first, k)))
                every += load(own, k)
            for j in range(users):
                mean = count * load(own, j)
                for k in range(users):
                    power = mean * (load(own, k) + mean if sends_mean and j == k else load(own, k))
                    store(powers, j * users + k, power * entry_scales[block, j, k] ** 2)
                power = mean * ((mean + every) * snr + 1.0)
                store(powers, users * users + j, power * row_scales[block, j] ** 2)
            for term in range(len(nonzero)):
                entry, stream = nonzero[term, 0], nonzero[term, 1]
                at = block, stream, first
                store(energy, at, load(energy, at) + load(powers, entry) * shares[entry, stream])
