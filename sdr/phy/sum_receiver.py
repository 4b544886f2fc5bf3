"""From the CPU's samples of an uplink to the lanes of the sum."""

from typing import NamedTuple

import numpy as np

from dsp.arrays import Complex, Real
from dsp.channel_estimation import gain_and_delay
from dsp.interference import (
    Flags,
    covariances,
    find_hits,
    guard_bins,
    rejecting_combiners,
    signal_covariances,
    symbol_powers,
)
from dsp.precoding import combine
from sdr.phy.layout import Layout

TRUSTED_GAINS = (0.7, 1.4)
"""Outside this range the APs' errors have too little in common to be removed together."""
_PILOT_MARGIN = 4  # in power: how far the common error must stand above a hit pilot's own error


class LayerReading(NamedTuple):
    surprises: tuple[float, float]
    """As in `dsp.layers.Refined`."""
    share_left: float
    """The harmful error that they left, interference included, over the first layer's noise."""


class ReceivedSum(NamedTuple):
    lanes: Complex
    """`[blocks, lanes, S, uses]`."""
    noise_variance: float
    """As the common pilot shows it, or 0 if interference hit the pilot."""
    interference_variance: Real | None = None
    """What interference left in each entry of `lanes`, or None if it hit none."""
    interfered: float = 0.0
    """The share of the symbols that were hit."""
    interference: float = 0.0
    """The mean of `interference_variance`, relative to the signal's power."""
    layers: LayerReading | None = None
    """Once any layers are removed."""


def demodulate_sum(
    layout: Layout,
    samples: Complex,
    combiner: Complex,
    pilot_amplitude: float,
    clipped: bool = False,
) -> ReceivedSum:
    """Combine and demodulate samples `[M, samples]`, and reject any bursts of interference.

    The common pilot should arrive with `pilot_amplitude`. It shows the gain and the delay that all
    APs' errors share, and these are removed. `clipped` says whether any radio clipped.
    """
    ofdm, pilots, samples = layout.ofdm, layout.pilots.symbols, samples[:, : layout.sum_samples]
    spectra = ofdm.spectra(combine(combiner, samples))
    grid = ofdm.used_bins(spectra)
    hit = find_hits(ofdm, spectra, clipped)
    # The pilot is read before rejection, whose error would not average out over its subcarriers.
    flags = hit.tolist()
    gain, delay, noise = _common_error(layout, grid, pilot_amplitude, any(flags[:pilots]))
    correction = ofdm.delay(-delay) / gain
    interfered = sum(flags) / len(flags)
    if not any(flags[pilots:]):
        return ReceivedSum(layout.collect(grid, correction), noise, interfered=interfered)
    left = _reject(layout, samples, combiner, hit, grid)[:, pilots:]
    signal = float(symbol_powers(grid)[~hit].mean())
    return ReceivedSum(
        layout.collect(grid, correction),
        noise,
        layout.spread(left / abs(gain) ** 2),
        interfered,
        float(left.mean()) / signal if signal else 0.0,
    )


def _common_error(
    layout: Layout, grid: Complex, pilot_amplitude: float, pilot_hit: bool
) -> tuple[complex, float, float]:
    """The gain and the delay to remove, and the variance of the noise after that."""
    ofdm, pilot = layout.ofdm, grid[:, : layout.pilots.symbols]
    estimate = layout.pilots.estimate(pilot)
    gain, delay = gain_and_delay(ofdm, estimate.response.trace())
    gain /= layout.streams * pilot_amplitude + 1e-30
    trusted = TRUSTED_GAINS[0] < abs(gain) < TRUSTED_GAINS[1]
    if trusted and pilot_hit:
        # The fit has two unknowns, and each takes in the noise of one pilot value.
        fit_error = 2 * estimate.noise_variance / pilot.size
        common_error = pilot_amplitude**2 * np.mean(np.abs(gain * ofdm.delay(delay) - 1) ** 2)
        trusted = bool(common_error > _PILOT_MARGIN * fit_error)
    if not trusted:
        gain, delay = 1.0, 0.0
    return gain, delay, 0.0 if pilot_hit else estimate.noise_variance / abs(gain) ** 2


def _reject(layout: Layout, samples: Complex, combiner: Complex, hit: Flags, grid: Complex) -> Real:
    """Combine the hit symbols of `grid` afresh. Returns the error power left, `[S, symbols]`."""
    ofdm = layout.ofdm
    spectra = ofdm.spectra(samples)
    antennas = ofdm.used_bins(spectra)
    received, interference = covariances(antennas), covariances(guard_bins(ofdm, spectra[:, hit]))
    signal = signal_covariances(received[~hit].mean(axis=0), received[hit], interference)
    left = np.zeros(grid.shape[:2])
    weights, left.T[hit] = rejecting_combiners(combiner, signal, interference)
    grid[:, hit] = (weights @ antennas[:, hit].swapaxes(0, 1)).swapaxes(0, 1)
    return left
