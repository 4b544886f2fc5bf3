"""The paper's power assignment: one factor for each phase, common to all APs."""

import numpy as np

from dsp.arrays import Complex, Real, power

__all__ = ["expected_precoder_gain", "power_factor", "power_report", "precoder_gains"]


def precoder_gains(precoders: Complex) -> Real:
    """The diagonal of `W^H W`, `[..., S]`, for precoders `[..., N, S]`."""
    return np.sum(power(precoders), axis=-2)


def expected_precoder_gain(path_gain: float, antennas: int, streams: int) -> float:
    """Each diagonal entry of `E[W^H W]` for zero-forcing in uncorrelated Rayleigh fading.

    >>> expected_precoder_gain(0.25, antennas=6, streams=4)
    2.0
    """
    if antennas <= streams:
        raise ValueError(f"E[W^H W] is infinite for {streams} streams from {antennas} antennas")
    return 1 / (path_gain * (antennas - streams))


def power_report(stream_energy: Real, precoder_gains: Real) -> Real:
    """`P_l`, `[..., 2]`: an AP's mean transmit power in each phase at a power factor of 1.

    `stream_energy` `[..., 2, S]` comes from the scheme, and `precoder_gains` `[..., S]` is the
    diagonal of the mean of `W^H W`.
    """
    return np.einsum("...ps,...s->...p", stream_energy, precoder_gains)


def power_factor(reports: Real, max_power: float) -> Real:
    """The factors `[..., 2]` that put the AP with the largest report `[..., L, 2]` at `max_power`.

    A phase in which no AP has anything to send gets 0.

    >>> power_factor(np.array([[1.0, 8.0], [4.0, 2.0]]), max_power=2.0).tolist()
    [0.5, 0.25]
    """
    worst = np.max(reports, axis=-2)
    return max_power / np.where(worst > 0, worst, np.inf)
