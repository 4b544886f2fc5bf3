import numpy as np
import pytest

from dsp.wiener import TapCovariances

AGES, NOISE = np.array([0, 1, 2, 5, 6]), 0.01
CORRELATION = np.sinc(0.1 * (AGES[:, None] - AGES))


def inverses(powers):
    return np.linalg.inv(powers[:, None, None] * CORRELATION + NOISE * np.eye(len(AGES)))


@pytest.mark.parametrize("solved", [11, 3])
def test_the_last_taps_are_solved_with_their_own_covariances(solved):
    powers = np.geomspace(1e-3, 10, 11)
    values = np.random.default_rng(0).normal(size=(len(AGES), 2, solved))
    wanted = np.einsum("tij,jct->ict", inverses(powers[-solved:]), values)
    TapCovariances(CORRELATION, powers, NOISE).solve(values)
    np.testing.assert_allclose(values, wanted)


def test_the_filters_and_their_errors_are_wieners():
    powers, ahead = np.geomspace(1e-3, 10, 11), np.sinc(0.1 * (AGES + np.array([[0.5], [3]])))
    weights, errors = TapCovariances(CORRELATION, powers, NOISE).filters(ahead)
    wanted = np.einsum("tij,hj,t->iht", inverses(powers), ahead, powers)
    np.testing.assert_allclose(weights, wanted)
    left = powers * (1 - np.einsum("iht,hi->ht", wanted, ahead))
    np.testing.assert_allclose(errors, left.sum(axis=1) / powers.sum())


def test_a_still_channel_with_hardly_any_noise_is_averaged():
    still = TapCovariances(np.ones((24, 24)), np.ones(1), noise=1e-12)
    weights, errors = still.filters(np.ones((1, 24)))
    np.testing.assert_allclose(weights, 1 / 24, rtol=0.02)
    assert errors[0] < 1e-12
