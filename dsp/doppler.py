"""A Doppler spectrum of any symmetric shape, as powers in bands. Time is counted in frames."""

from functools import lru_cache

import numpy as np

from dsp.arrays import Integer, Real
from dsp.compiled import kernel

LONGEST_LAG = 96
_EDGES = np.append(0, np.geomspace(0.002, 0.5, 28))  # cycles a frame
_LEAST_POWER = 1e-13
_REGROWTH = 1e-3  # of its neighbours' power, so that an emptied band can fill again


def _band_correlations(lags: Real) -> Real:
    """`[..., bands]` for unit power in each. The first band is the part that stands still."""
    areas = _EDGES * np.sinc(2 * _EDGES * lags[..., None])
    return np.concatenate([np.ones((*lags.shape, 1)), np.diff(areas) / np.diff(_EDGES)], axis=-1)


_AT_WHOLE_LAGS = _band_correlations(np.arange(LONGEST_LAG + 1.0))


@lru_cache(maxsize=64)
def _beyond(horizon: float) -> Real:
    return _band_correlations(horizon + np.arange(-LONGEST_LAG, 2 * LONGEST_LAG + 1.0))


class DopplerSpectrum:
    """Its powers add up to 1. It starts as that of a room in which little moves."""

    def __init__(self) -> None:
        powers = np.append(1, 1e-2 / (1 + (_EDGES[1:] / 0.02) ** 2) ** 2)
        self._powers = powers / powers.sum()
        self._correlations = _AT_WHOLE_LAGS.dot(self._powers)

    def at(self, lags: Integer | int) -> Real:
        """The channel's correlation with itself, from 0 to `LONGEST_LAG` frames later."""
        return self._correlations[lags]

    def ahead(self, horizons: tuple[float, ...], lags: Integer) -> Real:
        """The same at each horizon plus each lag, which may be from -1 to 2 times the longest."""
        rows = lags + LONGEST_LAG
        return np.array([_beyond(each).take(rows, axis=0).dot(self._powers) for each in horizons])

    def refine(self, lags: Integer, seen: Real, expected: Real, step: float) -> None:
        """Take a step towards the most likely spectrum.

        For readings `x` of covariance `R`, `seen` is `R^-1 x x^H R^-1` and `expected` is `R^-1`.
        The likelihood is highest where each band has as much of the one as of the other.
        """
        _refine(self._powers, _AT_WHOLE_LAGS, lags, seen, expected, step)
        self._correlations = _AT_WHOLE_LAGS.dot(self._powers)


@kernel
def _refine(
    powers: Real, correlations: Real, lags: Integer, seen: Real, expected: Real, step: float
) -> None:
    bands, by_lag = len(powers), np.zeros((len(correlations), 2))
    for row in range(len(lags)):
        for column in range(len(lags)):
            by_lag[lags[row, column], 0] += seen[row, column]
            by_lag[lags[row, column], 1] += expected[row, column]
    for band in range(bands):
        in_seen = in_expected = 0.0
        for lag in range(len(by_lag)):
            in_seen += by_lag[lag, 0] * correlations[lag, band]
            in_expected += by_lag[lag, 1] * correlations[lag, band]
        powers[band] *= min(max(abs(in_seen / max(in_expected, 1e-300)), 1e-2), 1e4) ** step
    _normalise(powers)
    below = 0.0
    for band in range(1, bands):
        neighbours, below = below + (powers[band + 1] if band + 1 < bands else 0.0), powers[band]
        powers[band] = max(powers[band], _REGROWTH * neighbours + _LEAST_POWER)
    powers[0] = max(powers[0], _REGROWTH)
    _normalise(powers)


@kernel
def _normalise(powers: Real) -> None:
    total = 0.0
    for band in range(len(powers)):
        total += powers[band]
    for band in range(len(powers)):
        powers[band] /= total
