"""Measuring an amplifier's compression from pilots that it has sent.

Compression adds a multiple of `|x|^2 x` to the signal. That term is a mix of a few known products
of the pilots, so it can be told from other distortion. The mix is taken to be the same across the
band, which understates compression when long echoes make the precoder vary.
"""

import itertools

import numpy as np

from dsp.arrays import Complex
from dsp.channel_estimation import Pilots, energy
from dsp.ofdm import Ofdm

_MOST_PORTS_IN_FULL = 3
_FEWEST_DIMENSIONS = 20  # With fewer, noise too often seems to stand out.
_CLEAR_SHARE = 0.25  # Phase noise also follows the envelope, and can seem a smaller share.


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
        triples = triples[: max(1, pilots.spare_dimensions // 5)]
        products = ofdm.demodulate(
            np.array([waves[a] * waves[b] * waves[c].conj() for a, b, c in triples])
        )
        _, values, rows = np.linalg.svd(pilots.residual(products), full_matrices=False)
        self._columns = rows[values > 1e-3 * values[0]].conj().T
        self._pilots = pilots

    def power(self, received: Complex) -> float:
        """Its power in one entry of `[antennas, symbols, used]`, or 0 if it does not stand out."""
        return self.powers(self._pilots.residual(received)[None])[0]

    def powers(self, residuals: Complex) -> list[float]:
        """`power` for several transmitters, from their `Pilots.residual` along a first axis."""
        if self._pilots.spare_dimensions < _FEWEST_DIMENSIONS:
            return [0.0] * len(residuals)
        by_chance, powers = self._columns.shape[1] / self._pilots.spare_dimensions, []
        for residual, inside in zip(residuals, residuals @ self._columns, strict=True):
            total = energy(residual)
            share = (energy(inside) / (total + 1e-300) - by_chance) / (1 - by_chance)
            powers.append(share * total / residual.size if share > _CLEAR_SHARE else 0.0)
        return powers
