"""The APs' noise, drawn after the matched filter where that is cheaper."""

import numpy as np

from dsp.arrays import Complex
from dsp.fading import complex_normal
from dsp.statistics import matched_filter
from sim_backend.model.stacked import colour


def filtered_noise(
    rng: np.random.Generator, channels: Complex, gramians: Complex, symbols: int
) -> Complex:
    """Draw `H^H n`. Its covariance is the Gramian, so K draws can replace one for each antenna."""
    *batch, antennas, users = channels.shape
    if antennas < 2 * users:
        return matched_filter(channels, complex_normal(rng, (*batch, antennas, symbols)))
    return colour(_loaded(gramians), complex_normal(rng, (*batch, users, symbols)))


def noise_behind(
    rng: np.random.Generator, channels: Complex, gramians: Complex, filtered: Complex
) -> Complex:
    """Draw white noise `n` at the antennas, given that `H^H n` came out as `filtered`."""
    noise = complex_normal(rng, (*channels.shape[:-1], filtered.shape[-1]))
    missing = filtered - matched_filter(channels, noise)
    return noise + channels @ np.linalg.solve(_loaded(gramians), missing)


def _loaded(gramians: Complex) -> Complex:
    """The loading lets a singular Gramian be factored."""
    loaded = gramians.astype(np.complex128)
    diagonal = np.einsum("...kk->...k", loaded).real
    diagonal[...] = diagonal * (1 + 1e-12) + 1e-300
    return loaded
