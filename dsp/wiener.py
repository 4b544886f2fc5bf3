"""Wiener filters over time for several taps, which share a correlation but differ in power.

The taps are the last axis of every array, so that the kernels work on them side by side.
"""

import numpy as np

from dsp.arrays import Real
from dsp.compiled import kernel
from dsp.simd import WIDTH, inverse_root, load, store, total


class TapCovariances:
    """Each tap's covariance `R = power correlation + noise I`, between estimates at several times.

    The noise must be above the rounding error of the strongest tap's power.
    """

    def __init__(self, correlation: Real, powers: Real, noise: float) -> None:
        self._powers = powers
        self._lower = np.empty((*correlation.shape, len(powers)))
        _factorise(correlation, powers, noise, self._lower)

    def solve(self, values: Real) -> None:
        """Multiply `[estimates, any, taps]` by `R^-1`, in place. They may be just the last taps."""
        if len(values) != len(self._lower) or values.shape[2] > len(self._powers):
            raise ValueError(f"values {values.shape} do not fit {self._lower.shape}")
        _solve(self._lower, values)

    def filters(self, correlations: Real) -> tuple[Real, Real]:
        """The weights `[estimates, horizons, taps]`, and their errors relative to the power.

        `correlations [horizons, estimates]` are between the estimates and what is to be predicted.
        """
        weights = np.empty((len(self._lower), len(correlations), len(self._powers)))
        errors = np.empty(len(correlations))
        _filters(self._lower, self._powers, correlations, weights, errors)
        return weights, errors


@kernel
def _factorise(correlation: Real, powers: Real, noise: float, lower: Real) -> None:
    """Cholesky's factor, with one over each entry of its diagonal."""
    for tap in range(0, len(powers), WIDTH):
        for column in range(len(lower)):
            for row in range(column, len(lower)):
                rest = load(powers, tap) * correlation[row, column]
                for k in range(column):
                    rest -= load(lower, (row, k, tap)) * load(lower, (column, k, tap))
                if row == column:
                    store(lower, (row, row, tap), inverse_root(rest + noise))
                else:
                    store(lower, (row, column, tap), rest * load(lower, (column, column, tap)))


@kernel
def _solve(lower: Real, values: Real) -> None:
    count, columns, taps = values.shape
    for tap in range(0, taps, WIDTH):
        own = tap + lower.shape[2] - taps
        for row in range(count):
            for column in range(columns):
                rest = load(values, (row, column, tap))
                for k in range(row):
                    rest -= load(lower, (row, k, own)) * load(values, (k, column, tap))
                store(values, (row, column, tap), rest * load(lower, (row, row, own)))
        for row in range(count - 1, -1, -1):
            for column in range(columns):
                rest = load(values, (row, column, tap))
                for k in range(count - 1, row, -1):
                    rest -= load(lower, (k, row, own)) * load(values, (k, column, tap))
                store(values, (row, column, tap), rest * load(lower, (row, row, own)))


@kernel
def _filters(lower: Real, powers: Real, correlations: Real, weights: Real, errors: Real) -> None:
    count, horizons, taps = weights.shape
    for age in range(count):
        for horizon in range(horizons):
            for tap in range(0, taps, WIDTH):
                store(weights, (age, horizon, tap), load(powers, tap) * correlations[horizon, age])
    _solve(lower, weights)
    for horizon in range(horizons):
        whole = explained = 0.0
        for tap in range(0, taps, WIDTH):
            share = load(weights, (0, horizon, tap)) * correlations[horizon, 0]
            for age in range(1, count):
                share += load(weights, (age, horizon, tap)) * correlations[horizon, age]
            whole += total(load(powers, tap))
            explained += total(load(powers, tap) * share)
        errors[horizon] = max(1 - explained / whole, 0.0)
