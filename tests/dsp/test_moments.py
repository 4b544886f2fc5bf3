from dataclasses import astuple

import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.moments import averages, gramian_moments, local_moments, uncorrelated_moments
from dsp.statistics import gramian
from tests.dsp.network import assert_mean, draw_network


@pytest.fixture(scope="module")
def network():
    return draw_network(30_000, antennas=3, symbols=1)


@pytest.mark.parametrize("summed", [False, True])
def test_closed_forms_match_monte_carlo_under_correlated_fading(network, summed):
    sums, moments = (network.exact, network.total) if summed else (network.per_ap, network.local)
    assert_mean(sums.gramian, moments.gramian_mean)
    assert_mean(abs(sums.gramian - moments.gramian_mean) ** 2, moments.gramian_variance)
    assert_mean(abs(sums.gramian) ** 2, moments.gramian_power)
    assert_mean(abs(sums.matched_filter[..., 0]) ** 2, moments.matched_filter_power)


def test_the_cross_ap_terms_are_large_enough_for_monte_carlo_to_see(network):
    without = network.local.matched_filter_power.sum(axis=0)
    with pytest.raises(AssertionError):
        assert_mean(abs(network.exact.matched_filter[..., 0]) ** 2, without)


def test_different_users_matched_filters_are_uncorrelated(network):
    outputs = network.exact.matched_filter[..., 0]
    assert_mean(outputs * np.roll(outputs, 1, axis=-1).conj(), 0)


def test_the_uncorrelated_shortcut_equals_the_general_form():
    gains = np.random.default_rng(0).uniform(size=(2, 4))
    shortcut = uncorrelated_moments(gains, np.array([[3], [1]]), snr=0.7)
    for ap, antennas in enumerate([3, 1]):
        general = local_moments(gains[ap, :, None, None] * np.eye(antennas), snr=0.7)
        for quick, slow in zip(astuple(shortcut)[:3], astuple(general)[:3], strict=True):
            assert quick[ap] == pytest.approx(slow)


def test_the_moments_of_gramians_are_their_sample_moments():
    gramians = gramian(complex_normal(np.random.default_rng(0), (9, 2, 4, 3)))
    found, mean = gramian_moments(gramians, snr=2.0), gramians.mean(axis=0, dtype=complex)
    square, gain = np.mean(abs(gramians) ** 2, axis=0), np.einsum("lkk->lk", mean).real
    np.testing.assert_allclose(found.gain, gain)
    np.testing.assert_allclose(found.gramian_power, square, rtol=1e-5)
    np.testing.assert_allclose(found.matched_filter_power, 2 * square.sum(-1) + gain, rtol=1e-5)
    np.testing.assert_allclose(found.coherent, np.stack([mean, mean], axis=1))
    np.testing.assert_allclose(averages(gramians[:, 0])[1], square[0].mean(axis=1), rtol=1e-5)
