"""From the CPU's samples of an uplink to the lanes of the sum."""

import numpy as np

from dsp.arrays import Complex
from dsp.channel_estimation import gain_and_delay
from dsp.precoding import combine
from sdr.phy.layout import Layout

TRUSTED_GAINS = (0.7, 1.4)
"""Outside this range the APs' errors have too little in common to be removed together."""


def demodulate_sum(
    layout: Layout, samples: Complex, combiner: Complex, pilot_amplitude: float
) -> tuple[Complex, float]:
    """Lanes `[blocks, lanes, S, uses]` and their noise variance, from samples `[M, samples]`.

    The common pilot should arrive with `pilot_amplitude`. It shows the gain and the delay that all
    APs' errors share, and these are removed.
    """
    ofdm = layout.ofdm
    grid = ofdm.demodulate(combine(combiner, samples[:, : layout.service_start]))
    estimate = layout.pilots.estimate(grid[:, : layout.pilots.symbols])
    gain, delay = gain_and_delay(ofdm, np.trace(estimate.response) / layout.streams)
    gain /= pilot_amplitude + 1e-30
    if not TRUSTED_GAINS[0] < abs(gain) < TRUSTED_GAINS[1]:
        gain, delay = 1.0, 0.0
    return layout.collect(grid, ofdm.delay(-delay) / gain), estimate.noise_variance / abs(gain) ** 2
