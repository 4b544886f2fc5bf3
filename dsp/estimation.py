"""Estimators of a sum `x` from `z = amplitude (x - mean) + noise`, entry by entry.

The entries are uncorrelated, so the paper's matrix estimators come apart into scalar ones. Each
estimate is `mean + weight z`.
"""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Real

__all__ = ["LinearEstimator", "least_squares", "lmmse"]


@dataclass(frozen=True)
class LinearEstimator:
    """The estimate `mean + weight z` of each entry."""

    weight: Real
    """What multiplies each received entry `z`."""
    error_variance: Real
    """The mean squared error of each estimate."""


def least_squares(amplitude: Real, noise_variance: Real) -> LinearEstimator:
    """The least-squares (LS) estimator, which divides by the amplitude.

    Args:
        amplitude: The gain with which each entry arrives, in any shape. An entry that was not sent
            has amplitude 0, and gets weight 0.
        noise_variance: The noise in each entry of `z`. It broadcasts against `amplitude`.
    """
    weight = 1 / np.where(amplitude > 0, amplitude, np.inf)
    return LinearEstimator(weight, weight**2 * noise_variance)


def lmmse(amplitude: Real, noise_variance: Real, prior_variance: Real) -> LinearEstimator:
    """The LMMSE estimator, which shrinks towards the mean where the noise outweighs the signal.

    Args:
        amplitude: The gain with which each entry arrives, in any shape.
        noise_variance: The noise in each entry of `z`.
        prior_variance: The variance of each entry of `x`. All three arrays broadcast together.

    >>> estimator = lmmse(np.array(2.0), np.array(4.0), np.array(1.0))
    >>> float(estimator.weight), float(estimator.error_variance)
    (0.25, 0.5)
    """
    received_variance = amplitude**2 * prior_variance + noise_variance
    share = prior_variance / np.where(received_variance > 0, received_variance, np.inf)
    return LinearEstimator(amplitude * share, noise_variance * share)
