"""95% confidence intervals from the spread between trials, since errors come in bursts."""

import math

from scipy.special import gammaincinv, ndtri, stdtrit

from dsp.ratio import Ratio
from dsp.units import to_db

_TAIL = 0.025


def rate_interval(counts: Ratio, burst: float) -> tuple[float, float]:
    """An error rate's gamma interval (Fay and Feuer), from the variance between trials.

    The upper end allows for one more bad trial than was seen, with as many errors as the worst so
    far and at least `burst`. That keeps the coverage when only a few trials had any errors.
    """
    if counts.trials < 2:
        return 0.0, 1.0
    errors, variance = counts.errors, _error_variance(counts)
    burst = max(burst, counts.worst)
    low = _gamma_quantile(errors, max(variance, burst**2 / counts.trials), _TAIL) if errors else 0
    high = _gamma_quantile(errors + burst, variance + burst**2, 1 - _TAIL)
    return low / counts.size, min(high / counts.size, 1.0)


def nmse_interval_db(energies: Ratio) -> tuple[float | None, float | None]:
    """The interval in dB of a ratio of energies, by the delta method."""
    if energies.trials < 2 or not (energies.errors and energies.size):
        return None, None
    spread = math.sqrt(_error_variance(energies)) / energies.errors
    margin_db = float(ndtri(1 - _TAIL)) * spread * 10 / math.log(10)
    centre_db = to_db(energies.errors / energies.size)
    return centre_db - margin_db, centre_db + margin_db


def _error_variance(ratio: Ratio) -> float:
    """The variance of the total error at a given total size, widened by Student's t."""
    rate = ratio.errors / ratio.size
    residue = ratio.errors_squared - 2 * rate * ratio.product + rate**2 * ratio.size_squared
    widening = float(stdtrit(ratio.trials - 1, _TAIL) / ndtri(_TAIL)) ** 2
    return max(residue, 0) * widening * ratio.trials / (ratio.trials - 1)


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    return float(gammaincinv(mean**2 / variance, probability)) * variance / mean
