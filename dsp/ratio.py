"""A ratio of sums over trials, such as an error rate, and what its spread follows from."""

import numpy as np
from msgspec import Struct, structs

from dsp.arrays import Integer, Real


class Ratio(Struct, frozen=True, array_like=True):
    """The sums behind `sum(errors) / sum(sizes)` over independent trials, and behind its spread."""

    trials: int = 0
    errors: float = 0.0
    size: float = 0.0
    errors_squared: float = 0.0
    size_squared: float = 0.0
    product: float = 0.0
    worst: float = 0.0

    @staticmethod
    def of(errors: Real | Integer, sizes: Real | int) -> "Ratio":
        """From each trial's errors and size: wrong and sent symbols, or error and signal energy."""
        first, second = np.broadcast_arrays(np.asarray(errors, float), np.asarray(sizes, float))
        terms = first, second, first * first, second * second, first * second
        sums = [float(term.sum()) for term in terms]
        return Ratio(len(first), sums[0], sums[1], sums[2], sums[3], sums[4], float(first.max()))

    def __add__(self, other: "Ratio") -> "Ratio":
        pairs = zip(structs.astuple(self), structs.astuple(other), strict=True)
        total = Ratio(*(mine + theirs for mine, theirs in pairs))
        return structs.replace(total, worst=max(self.worst, other.worst))
