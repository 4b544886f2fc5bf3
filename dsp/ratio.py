"""A ratio of sums over trials, such as an error rate, and what its spread follows from."""

import numpy as np
from msgspec import Struct, structs

from dsp.arrays import Integer, Real


class Ratio(Struct, frozen=True, array_like=True):
    """A ratio `sum(errors) / sum(sizes)` over independent trials, such as an error rate.

    It keeps the sums from which a confidence interval follows. Two of them add with `+`.
    """

    trials: int = 0
    """The number of trials."""
    errors: float = 0.0
    """The sum of the trials' errors."""
    size: float = 0.0
    """The sum of the trials' sizes."""
    errors_squared: float = 0.0
    """The sum of the squares of the errors."""
    size_squared: float = 0.0
    """The sum of the squares of the sizes."""
    product: float = 0.0
    """The sum of each trial's errors times its size."""
    worst: float = 0.0
    """The most errors in one trial."""

    @staticmethod
    def of(errors: Real | Integer, sizes: Real | int) -> "Ratio":
        """Add up the `errors` of each trial, `[trials]`, and the `sizes`, `[trials]` or a number.

        They may be wrong and sent symbols, or the energies of an error and a signal.
        """
        first, second = np.broadcast_arrays(np.asarray(errors, float), np.asarray(sizes, float))
        terms = first, second, first * first, second * second, first * second
        sums = [float(term.sum()) for term in terms]
        return Ratio(len(first), sums[0], sums[1], sums[2], sums[3], sums[4], float(first.max()))

    def __add__(self, other: "Ratio") -> "Ratio":
        pairs = zip(structs.astuple(self), structs.astuple(other), strict=True)
        total = Ratio(*(mine + theirs for mine, theirs in pairs))
        return structs.replace(total, worst=max(self.worst, other.worst))
