"""A Doppler spectrum of any symmetric shape, as powers in bands. Time is counted in frames."""

from functools import lru_cache

import numpy as np

from dsp.arrays import Integer, Real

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

    def at(self, lags: Integer | int) -> Real:
        """The channel's correlation with itself, from 0 to `LONGEST_LAG` frames later."""
        return (_AT_WHOLE_LAGS @ self._powers)[lags]

    def ahead(self, horizons: tuple[float, ...], lags: Integer) -> Real:
        """The same at each horizon plus each lag, which may be from -1 to 2 times the longest."""
        return np.array([_beyond(each)[lags + LONGEST_LAG] for each in horizons]) @ self._powers

    def refine(self, lags: Integer, seen: Real, expected: Real, step: float) -> None:
        """Take a step towards the most likely spectrum.

        For readings `x` of covariance `R`, `seen` is `R^-1 x x^H R^-1` and `expected` is `R^-1`.
        The likelihood is highest where each band has as much of the one as of the other.
        """
        seen, expected = (
            np.bincount(lags.ravel(), each.ravel(), LONGEST_LAG + 1) @ _AT_WHOLE_LAGS
            for each in (seen, expected)
        )
        ratios = np.abs(seen / np.maximum(expected, 1e-300))
        powers = self._powers * np.clip(ratios, 1e-2, 1e4) ** step
        powers /= powers.sum()
        floor = _REGROWTH * np.convolve(powers[1:], [1, 0, 1], "same")
        powers[1:] = np.maximum(powers[1:], floor + _LEAST_POWER)
        powers[0] = max(powers[0], _REGROWTH)
        self._powers = powers / powers.sum()
