"""From the users' symbols to the APs' statistics.

Emulated channels have a new drop and new fading in each block. Stored ones are played in order.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex
from dsp.csi import Estimator
from dsp.fading import complex_normal
from dsp.moments import Moments, stack_moments
from dsp.statistics import Sums, gramian, matched_filter
from sdr.config import Testbed
from sdr.payloads.cellfree.channels.files.playback import Playback
from sdr.payloads.cellfree.channels.rayleigh import RayleighDrop
from sdr.payloads.cellfree.channels.reception import hear
from sdr.payloads.cellfree.channels.site import Site


@dataclass(frozen=True)
class AccessBlocks:
    """What the APs have to send in B blocks.

    `moments` has the leading axes `[B, L]`. `statistics` has the same, or `[B, 1]` if the APs'
    statistics have been added up already.
    """

    moments: Moments
    statistics: Sums


class AccessLink:
    def __init__(self, testbed: Testbed) -> None:
        self._amplitude = math.sqrt(testbed.access.snr)
        self._origin = Playback(testbed) if testbed.access.source == "file" else Site(testbed)

    def send(
        self, rng: np.random.Generator, symbols: Complex, first: int, *, apart: bool
    ) -> AccessBlocks:
        """Send `symbols` `[B, K, T]` in the blocks from number `first` on.

        With `apart`, each AP's statistics are kept separate, which takes several times as long.
        """
        origin, symbols = self._origin, self._amplitude * symbols[:, None]
        if isinstance(origin, Site):
            drop = RayleighDrop(origin, origin.drop(rng, (len(symbols),)))
            channels = drop.draw(rng, (), np.complex128)
            statistics = _statistics(rng, channels, symbols, drop.estimator, apart)
            return AccessBlocks(drop.moments, statistics)

        drops, indices = origin.stretch(first, len(symbols))
        stored = origin.set.take(indices)
        numbers, which = np.unique(drops, return_inverse=True)
        aps = stored.shape[1] if apart else 1
        outputs = np.empty((len(symbols), aps, *symbols.shape[2:]), complex)
        gramians = np.empty((*outputs.shape[:-1], outputs.shape[-2]), complex)
        moments = []
        for number in numbers.tolist():
            priors, rows = origin.priors(number), drops == number
            channels = stored[rows] * priors.amplitudes
            sums = _statistics(rng, channels, symbols[rows], priors.estimator, apart)
            gramians[rows], outputs[rows] = sums.gramian, sums.matched_filter
            moments.append(priors.moments)
        return AccessBlocks(stack_moments(moments)[which], Sums(gramians, outputs))


def _statistics(
    rng: np.random.Generator,
    channels: Complex,
    symbols: Complex,
    estimator: Estimator | None,
    apart: bool,
) -> Sums:
    """For true channels `[B, L, N, K]` and `symbols` `[B, 1, K, T]`, which include sqrt(rho)."""
    blocks, aps, antennas, _ = channels.shape
    shape = (blocks, aps, antennas, -1) if apart else (blocks, 1, aps * antennas, -1)
    if estimator is not None:
        heard = hear(rng, channels, symbols, estimator)
        known = heard.channels.reshape(shape)
        return Sums(gramian(known), matched_filter(known, heard.received.reshape(shape)))
    channels = channels.reshape(shape)
    gramians = gramian(channels)
    outputs = gramians @ symbols
    outputs += filtered_noise(rng, channels, gramians, symbols.shape[-1])
    return Sums(gramians, outputs)


def filtered_noise(
    rng: np.random.Generator, channels: Complex, gramians: Complex, symbols: int
) -> Complex:
    """Draw `H^H n`. Its covariance is the Gramian, so K draws can replace one for each antenna."""
    *batch, antennas, users = channels.shape
    if antennas < 2 * users:
        return matched_filter(channels, complex_normal(rng, (*batch, antennas, symbols)))
    # The loading lets a singular Gramian be factored.
    roots = np.linalg.cholesky(gramians * (1 + 1e-12 * np.eye(users)) + 1e-300 * np.eye(users))
    return roots @ complex_normal(rng, (*batch, users, symbols))
