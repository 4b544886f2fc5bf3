import itertools

import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.scoring import squared_errors
from dsp.statistics import Sums


@pytest.mark.parametrize("level", [1e-25, 1, 1e25])
def test_energies_are_those_of_a_plain_loop_even_where_their_squares_leave_float32(level):
    rng = np.random.default_rng(1)
    estimate, exact = (
        Sums(*((level * complex_normal(rng, (4, 3, n))).astype(np.complex64) for n in (3, 5)))
        for _ in range(2)
    )
    triangle = list(itertools.combinations_with_replacement(range(3), 2))
    every = list(itertools.product(range(3), range(5)))
    found = squared_errors(estimate, exact)
    for errors, name, places in zip(
        found, ("gramian", "matched_filter"), (triangle, every), strict=True
    ):
        ours, truth = (getattr(sums, name).astype(complex) for sums in (estimate, exact))
        for block in range(4):
            error = sum(abs(ours[block][at] - truth[block][at]) ** 2 for at in places)
            energy = sum(abs(truth[block][at]) ** 2 for at in places)
            assert errors.errors[block] / error == pytest.approx(1, rel=1e-5)
            assert errors.sizes[block] / energy == pytest.approx(1, rel=1e-5)
