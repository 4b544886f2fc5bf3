"""Measuring an amplifier's compression from pilots that it has sent."""

import itertools

import numpy as np

from dsp.arrays import Complex
from dsp.channel_estimation import Pilots, energy
from dsp.ofdm import Ofdm

_MOST_PORTS_IN_FULL = 3


class CompressionMeter:
    """Compression adds `|x|^2 x`, and each antenna's `x` is some mix of the ports' pilots.

    So it lies among a few known products of three pilots, where other errors put little power.
    That holds while the mix is about the same across the band.
    """

    def __init__(self, ofdm: Ofdm, pilots: Pilots) -> None:
        waves, ports = ofdm.modulate(pilots.grid), range(len(pilots.grid))
        triples = [
            (a, b, c)
            for a, b in itertools.combinations_with_replacement(ports, 2)
            for c in (ports if len(ports) <= _MOST_PORTS_IN_FULL else {a, b})
        ]
        # They must leave most of a pilot free, to measure the other errors against.
        triples = triples[: pilots.grid[0].size // 6]
        products = ofdm.demodulate(
            np.array([waves[a] * waves[b] * waves[c].conj() for a, b, c in triples])
        )
        _, values, rows = np.linalg.svd(pilots.residual(products), full_matrices=False)
        self._columns = rows[values > 1e-3 * values[0]].conj().T
        self._pilots = pilots

    def power(self, received: Complex) -> float:
        """Its power in an entry of `[antennas, symbols, used]`: unbiased, so perhaps negative."""
        residual = self._pilots.residual(received)
        inside, dimensions = energy(residual @ self._columns), self._columns.shape[1]
        others = (energy(residual) - inside) / (self._pilots.spare_dimensions - dimensions)
        return (inside - others * dimensions) / residual.size
