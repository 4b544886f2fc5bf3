"""The vectors' edges. The kernels' own tests cover their arithmetic."""

import numba
import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.simd import WIDTH, aligned_zeros, gather, load, scatter, store, total


@numba.njit  # A cache would not notice a change in the vectors.
def from_second_entry(source, target):
    along, down = load(source, (0, 1)), gather(source, (1, 0))
    store(target, (1, 2), along)
    scatter(target, (2, 1), down)
    return total(along), total(down)


@pytest.mark.parametrize("size", [3, WIDTH, WIDTH + 1, WIDTH + 2, WIDTH + 3])
def test_lanes_past_the_end_of_an_axis_are_zeros_and_are_not_written(size):
    source = complex_normal(np.random.default_rng(size), (size, size)).astype(complex)
    along, down = source[0, 1 : 1 + WIDTH], source[1 : 1 + WIDTH, 0]
    found, wanted = np.ones((2, size + 1, size), np.complex64)
    totals = from_second_entry(source, found[:size])
    count = min(WIDTH, size - 2)
    wanted[1, 2 : 2 + count], wanted[2 : 2 + count, 1] = along[:count], down[:count]
    np.testing.assert_array_equal(found, wanted)
    np.testing.assert_allclose(totals, [along.sum(), down.sum()])


def test_zeros_begin_on_a_line_of_the_cache():
    kept = [aligned_zeros(count) for count in range(1, 20)]
    assert {zeros.ctypes.data % 64 for zeros in kept} == {0}
    assert [zeros.tolist() for zeros in kept] == [[0] * count for count in range(1, 20)]
