"""A small network with correlated fading, computed in the slow and obvious way."""

from dataclasses import dataclass

import numpy as np

from dsp.fading import complex_normal, correlated_channels, local_scattering
from dsp.modulation import qam
from dsp.moments import Moments, local_moments, sum_moments
from dsp.statistics import Sums


@dataclass
class Network:
    local: Moments
    total: Moments
    symbols: np.ndarray
    per_ap: Sums
    exact: Sums


def draw_network(blocks, aps=3, users=3, antennas=2, symbols=4, snr=2.0, noise=1.0, silent=False):
    rng = np.random.default_rng(1)
    gains = 10 ** rng.uniform(-1, 1, (aps, users, 1, 1))
    gains[:, 0] *= not silent
    correlations = gains * local_scattering(antennas, rng.uniform(-1, 1, (aps, users)), 0.2)
    channels = correlated_channels(rng, correlations, (blocks,))
    sent = qam(4).points[rng.integers(4, size=(blocks, users, symbols))]
    received = np.sqrt(snr) * channels @ sent[:, None]
    received += noise * complex_normal(rng, received.shape)
    adjoint = channels.conj().swapaxes(-1, -2)
    per_ap = Sums(adjoint @ channels, adjoint @ received)
    exact = Sums(per_ap.gramian.sum(axis=1), per_ap.matched_filter.sum(axis=1))
    local = local_moments(correlations, snr)
    return Network(local, sum_moments(local, snr), sent, per_ap, exact)


def assert_mean(samples, expected):
    """The mean over the first axis is within five standard errors of `expected`."""
    tolerance = 5 * samples.std(axis=0) / np.sqrt(len(samples)) + 1e-12
    assert np.all(abs(samples.mean(axis=0) - expected) <= tolerance)
