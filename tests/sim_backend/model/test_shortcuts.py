"""The model's kernels against the general formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dsp.arrays import adjoint
from dsp.fading import complex_normal
from dsp.schemes import make_scheme
from sim_backend.model.ap_moments import ApMoments, UncorrelatedApMoments
from sim_backend.model.stacked import colour, tall_gramian


@pytest.mark.parametrize("name", ["paper", "balanced", "robust"])
@pytest.mark.parametrize(("aps", "users", "streams"), [(1, 1, 1), (3, 5, 2), (17, 8, 3)])
def test_uncorrelated_moments_equal_the_general_ones(name, aps, users, streams):
    rng, scheme = np.random.default_rng(0), make_scheme(name, users, 7, streams)
    gains, antennas = 10 ** rng.normal(size=(3, aps, users)), rng.integers(1, 6, aps)
    quick = UncorrelatedApMoments(gains, antennas.astype(float), 0.4)
    general = ApMoments(quick.each, 0.4)
    for field in ("gain", "gramian_variance", "matched_filter_power"):
        assert_allclose(getattr(quick.total(), field), getattr(general.total(), field), 1e-12)
    scales = scheme.scales(general.total())
    energy = quick.stream_energy(scheme, scales)
    assert_allclose(energy, general.stream_energy(scheme, scales), 1e-12)


@pytest.mark.parametrize(("users", "symbols"), [(1, 1), (3, 9), (8, 16), (17, 3), (25, 2)])
def test_the_gramian_and_the_colouring_equal_numpys(users, symbols):
    rng = np.random.default_rng(0)
    channels = complex_normal(rng, (2, 1, 51, users))
    gramians = tall_gramian(channels)
    assert_allclose(gramians, adjoint(channels) @ channels, atol=1e-12)
    assert_array_equal(gramians, adjoint(gramians))
    white = complex_normal(rng, (2, 1, users, symbols))
    assert_allclose(colour(gramians, white), np.linalg.cholesky(gramians) @ white, atol=1e-12)
