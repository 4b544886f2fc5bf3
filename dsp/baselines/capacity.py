"""The capacity of one AP's link to the CPU, when it has the air to itself."""

from functools import lru_cache

import numpy as np

from dsp.arrays import Real
from dsp.fading import complex_normal

# The channel entries that stand for the fading. They give the capacity to about 0.02 bit a stream.
_FADING_ENTRIES = 40_000


def water_filling_rate(gains: Real, power: float) -> float:
    """The mean bits per use of parallel channels with these SNRs per unit power, at a mean power.

    >>> water_filling_rate(np.array([1.5, 0.01]), power=1.0)
    1.0
    """
    floors = np.sort(1 / gains[gains > 0])
    if not len(floors):
        return 0.0
    above = floors - floors[0]  # a tiny power would be lost in rounding beside the floors
    levels = (power * gains.size + np.cumsum(above)) / np.arange(1, len(above) + 1)
    used = max(int(np.count_nonzero(levels > above)), 1)
    snrs = (levels[used - 1] - above[:used]) / floors[:used]
    return float(np.log1p(snrs).sum() / np.log(2) / gains.size)


@lru_cache(maxsize=2048)
def rayleigh_capacity(snr: float, transmit: int, receive: int, distortion: float = 0.0) -> float:
    """The ergodic bits per use of a MIMO link, with water-filling over its modes and its fades.

    `snr` is the mean SNR at one receiving antenna. The sender adds white noise of `distortion`
    times its mean power, spread over its antennas.
    """
    gains = snr * _mode_gains(transmit, receive)
    gains = gains / (1 + gains * distortion / transmit)
    modes = min(transmit, receive)
    return modes * water_filling_rate(gains, 1 / modes)


@lru_cache(maxsize=64)
def _mode_gains(transmit: int, receive: int) -> Real:
    shape = (_FADING_ENTRIES // (transmit * receive) + 1, receive, transmit)
    return np.linalg.svd(complex_normal(np.random.default_rng(0), shape), compute_uv=False) ** 2
