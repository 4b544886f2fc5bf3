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
    weight: Real
    error_variance: Real


def least_squares(amplitude: Real, noise_variance: Real) -> LinearEstimator:
    """Divide by the amplitude. An entry that was not sent, at amplitude 0, gets weight 0."""
    weight = 1 / np.where(amplitude > 0, amplitude, np.inf)
    return LinearEstimator(weight, weight**2 * noise_variance)


def lmmse(amplitude: Real, noise_variance: Real, prior_variance: Real) -> LinearEstimator:
    """Like LS, but shrunk towards the mean as far as the noise outweighs the prior variance.

    >>> estimator = lmmse(np.array(2.0), np.array(4.0), np.array(1.0))
    >>> float(estimator.weight), float(estimator.error_variance)
    (0.25, 0.5)
    """
    received_variance = amplitude**2 * prior_variance + noise_variance
    share = prior_variance / np.where(received_variance > 0, received_variance, np.inf)
    return LinearEstimator(amplitude * share, noise_variance * share)
