"""Counting errors against the truth, for runs and sweeps alike. The first axis counts trials."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real
from dsp.statistics import Sums, pack_triangle


class Errors(NamedTuple):
    """For each trial: wrong and sent symbols or bits, or the energies of error and signal."""

    errors: NDArray[Any]
    sizes: NDArray[Any]

    def totals(self) -> tuple[Any, Any]:
        return self.errors.sum().item(), self.sizes.sum().item()


def count_errors(wrong: NDArray[np.bool_]) -> Errors:
    """
    >>> count_errors(np.array([[1, 2, 3], [4, 5, 6]]) != [1, 2, 6]).totals()
    (3, 6)
    """
    flat = wrong.reshape(len(wrong), -1)
    return Errors(flat.sum(axis=1), np.full(len(flat), flat.shape[1]))


def squared_errors(estimate: Sums, exact: Sums) -> tuple[Errors, Errors]:
    """Of the Gramian's upper triangle, and of the matched filter. Their ratios are the NMSEs."""
    gramian, matched_filter = pack_triangle(exact.gramian), exact.matched_filter
    return (
        Errors(_energy(pack_triangle(estimate.gramian) - gramian), _energy(gramian)),
        Errors(_energy(estimate.matched_filter - matched_filter), _energy(matched_filter)),
    )


def _energy(trials: Complex) -> Real:
    parts = np.ascontiguousarray(trials).reshape(len(trials), -1).view(trials.real.dtype)
    parts = parts.astype(float, copy=False)  # The squares for strong users overflow a float32.
    return np.einsum("bi,bi->b", parts, parts)
