"""The paper's power assignment: one factor for each phase, common to all APs."""

import numpy as np

from dsp.arrays import Complex, Real, power

__all__ = ["expected_precoder_gain", "power_factor", "power_report", "precoder_gains"]


def precoder_gains(precoders: Complex) -> Real:
    """The power that a unit symbol on each stream takes, for `precoders` `[..., N, S]`.

    It returns the diagonal of `W^H W`, `[..., S]`.
    """
    return np.sum(power(precoders), axis=-2)


def expected_precoder_gain(path_gain: float, antennas: int, streams: int) -> float:
    """Each diagonal entry of `E[W^H W]` for zero-forcing in uncorrelated Rayleigh fading.

    Args:
        path_gain: The mean power gain from one of the AP's antennas to the CPU, as a ratio.
        antennas: N, the AP's antennas.
        streams: S, which must be less than N for the mean to be finite.

    >>> expected_precoder_gain(0.25, antennas=6, streams=4)
    2.0
    """
    if antennas <= streams:
        raise ValueError(f"E[W^H W] is infinite for {streams} streams from {antennas} antennas")
    return 1 / (path_gain * (antennas - streams))


def power_report(stream_energy: Real, precoder_gains: Real) -> Real:
    """An AP's mean transmit power `P_l` at a power factor of 1.

    Args:
        stream_energy: The result of `Scheme.stream_energy`, `[..., 2, S]`.
        precoder_gains: The diagonal of the mean of `W^H W`, `[..., S]`.

    Returns:
        The power while it sends the Gramian and while it sends the matched filter, `[..., 2]`.
    """
    return np.einsum("...ps,...s->...p", stream_energy, precoder_gains)


def power_factor(reports: Real, max_power: float) -> Real:
    """The common factors that put the AP with the largest report at its power limit.

    Args:
        reports: Each AP's `power_report`, `[..., L, 2]`.
        max_power: The limit `P_max` on an AP's mean power, in linear units.

    Returns:
        The factors of the two phases, `[..., 2]`. A phase with nothing to send gets 0.

    >>> power_factor(np.array([[1.0, 8.0], [4.0, 2.0]]), max_power=2.0).tolist()
    [0.5, 0.25]
    """
    worst = np.max(reports, axis=-2)
    return max_power / np.where(worst > 0, worst, np.inf)
