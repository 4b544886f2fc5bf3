import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.statistics import gramian, matched_filter, pack_triangle, unpack_triangle


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(
    ("batch", "antennas", "users"),
    [((), 1, 1), ((2, 3), 5, 7), ((0,), 2, 2), ((2,), 30, 7), ((11,), 30, 7)],
)
def test_kernels_match_matrix_products(dtype, batch, antennas, users):
    rng = np.random.default_rng(0)
    channels = complex_normal(rng, (*batch, users, antennas), dtype).swapaxes(-1, -2)
    received = complex_normal(rng, (antennas, 11), dtype)
    adjoint = channels.conj().swapaxes(-1, -2)
    first, second = gramian(channels), matched_filter(channels, received)
    assert first.dtype == second.dtype == dtype
    np.testing.assert_allclose(first, adjoint @ channels, atol=1e-5)
    np.testing.assert_allclose(second, adjoint @ received, atol=1e-5)
    assert np.array_equal(first, first.conj().swapaxes(-1, -2))


def test_the_triangle_is_packed_in_the_papers_order():
    assert pack_triangle(np.arange(9).reshape(3, 3)).tolist() == [0, 1, 2, 4, 5, 8]


def test_unpacking_mirrors_the_triangle():
    matrix = unpack_triangle(np.array([1, 2 + 3j, 4]))
    assert matrix.tolist() == [[1, 2 + 3j], [2 - 3j, 4]]


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="agree on N"):
        matched_filter(np.ones((2, 3)), np.ones((3, 3)))
    with pytest.raises(ValueError, match="triangle"):
        unpack_triangle(np.ones(4))
