"""The rivals of the sum, on the blocks that the sum carries. docs/baselines.md defines them."""

import numpy as np

from dsp.arrays import Complex, Real, power
from dsp.baselines.digital import digital_sums
from dsp.baselines.local import (
    Estimates,
    best_ap,
    local_estimates,
    local_filters,
    lsfd_weights,
    weighted_sum,
)
from dsp.capping import capped_gramian
from dsp.csi import Estimator
from dsp.modulation import qam
from dsp.statistics import Sums, matched_filter
from sdr.config.access import Access
from sim_backend.model.access import Scene

# The draws of a drop's fading from which the CPU learns the weights of the local estimates.
_LONG_TERM_DRAWS = 16


class Baselines:
    """What the rivals make of one batch of blocks. `hear` fills it in, scene by scene.

    `capacities` `[L]` are the bits that each AP could send in the air time of one block.
    """

    def __init__(
        self, access: Access, capacities: Real, seed: np.random.SeedSequence, blocks: int
    ) -> None:
        self._access, self._capacities = access, capacities
        # The dither has its own stream, so that the fronthaul's power changes no other rival.
        self._rng, self._dither = (np.random.Generator(np.random.SFC64(s)) for s in seed.spawn(2))
        square = (blocks, access.users, access.users)
        rows = (blocks, access.users, access.symbols_per_block)
        self.quantized = Sums(np.zeros(square, complex), np.zeros(rows, complex))
        self.local, self.small_cells = (
            Estimates(np.zeros(rows, complex), np.zeros(square, complex), np.zeros(rows[:2]))
            for _ in range(2)
        )

    def hear(self, scene: Scene) -> None:
        snr, constellation = self._access.snr, qam(self._access.order)
        weights = lsfd_weights(*self._long_term(scene))
        weights = np.broadcast_to(weights, (len(scene.blocks), *weights.shape[-2:]))
        for part, heard in scene.samples(self._rng):
            blocks, link = scene.blocks[part], (heard.channels, heard.received, snr)
            sums = digital_sums(self._dither, *link, self._capacities, constellation)
            self.quantized.gramian[blocks] = sums.gramian
            self.quantized.matched_filter[blocks] = sums.matched_filter
            local = local_estimates(*link)
            for whole, new in (
                (self.local, weighted_sum(local, weights[part])),
                (self.small_cells, best_ap(local)),
            ):
                whole.values[blocks], whole.response[blocks] = new.values, new.response
                whole.noise[blocks] = new.noise

    def _long_term(self, scene: Scene) -> tuple[Complex, Real]:
        """The means of the local estimates' response and power, over the fading of each drop."""
        if scene.drop is None:
            responses, powers = self._respond(scene.channels, scene.estimator)
            return responses.mean(axis=0), powers.mean(axis=0)
        *batch, _, users = scene.channels.shape
        response, total = np.zeros((*batch, users, users), complex), np.zeros((*batch, users))
        for _ in range(_LONG_TERM_DRAWS):
            channels = scene.drop.draw(self._rng, (), np.complex64)
            responses, powers = self._respond(channels, scene.estimator)
            response += responses
            total += powers
        # In Rayleigh fading, only a user with the same pilot has a mean in another's estimate.
        pilots = np.arange(users) % (self._access.pilots if scene.estimator else users)
        return response * (pilots[:, None] == pilots) / _LONG_TERM_DRAWS, total / _LONG_TERM_DRAWS

    def _respond(self, channels: Complex, estimator: Estimator | None) -> tuple[Complex, Real]:
        """The true response `[..., K, K]` and power `[..., K]` of the local estimates."""
        snr = self._access.snr
        if estimator is None:
            response = snr * capped_gramian(channels, snr, 1.0)
            # An MMSE estimate's power equals its gain.
            return response, np.einsum("...kk->...k", response).real
        known = estimator.whiten(estimator.estimate(self._rng, channels))
        filters = estimator.whiten(local_filters(known, snr))
        response = snr**0.5 * matched_filter(filters, channels)
        return response, power(response).sum(axis=-1) + power(filters).sum(axis=-2)
