import numpy as np
import pytest

from dsp.baselines.local import best_ap, local_estimates, lsfd_weights, weighted_sum
from dsp.fading import complex_normal


@pytest.mark.parametrize("antennas", [2, 5])
def test_an_aps_sinr_is_that_of_mmse_combining(antennas):
    channels = complex_normal(np.random.default_rng(0), (antennas, 3))
    expected = []
    for user, own in enumerate(channels.T):
        others = np.delete(channels, user, axis=1)
        covariance = 7 * others @ others.conj().T + np.eye(antennas)
        expected.append(7 * (own.conj() @ np.linalg.solve(covariance, own)).real)
    assert local_estimates(channels, channels, 7.0).sinr == pytest.approx(expected)


@pytest.mark.parametrize("rival", ["local", "small_cells"])
def test_estimates_are_unbiased_and_have_the_sinr_that_they_state(rival):
    rng, count = np.random.default_rng(1), 20_000
    channels, symbols = complex_normal(rng, (4, 2, 3)), complex_normal(rng, (3, count))
    local = local_estimates(
        channels, 2 * channels @ symbols + complex_normal(rng, (4, 2, count)), 4
    )
    if rival == "local":
        result = weighted_sum(local, 1 + 0.3 * complex_normal(rng, (4, 3)))
    else:
        result = best_ap(local)
        assert result.sinr == pytest.approx(local.sinr.max(axis=0))
    errors = (result.unbiased - symbols) * result.sinr[:, None] ** 0.5
    assert abs((errors * symbols.conj()).mean(axis=1)).max() < 4 / count**0.5
    assert (abs(errors) ** 2).mean(axis=1) == pytest.approx([1] * 3, abs=4 / count**0.5)


def test_the_weights_are_the_least_squares_fit_of_the_symbols():
    rng, count = np.random.default_rng(2), 20_000
    sight = complex_normal(rng, (4, 2, 3))  # gives the interference a mean, as a shared pilot does
    channels = (sight + complex_normal(rng, (count, 4, 2, 3))) * rng.uniform(0.2, 3, (4, 1, 3))
    symbols = complex_normal(rng, (count, 1, 3, 1))
    local = local_estimates(channels, channels @ symbols + complex_normal(rng, (count, 4, 2, 1)), 1)
    powers = (abs(local.response) ** 2).sum(axis=-1) + local.noise
    weights = lsfd_weights(local.response.mean(axis=0), powers.mean(axis=0))
    for user in range(3):
        values = local.values[:, :, user, 0]
        fit, (residue,), *_ = np.linalg.lstsq(values, symbols[:, 0, user, 0], rcond=None)
        spread = np.diag(np.linalg.inv(values.conj().T @ values)).real * residue / count
        assert np.all(abs(weights[:, user].conj() - fit) < 4 * spread**0.5)
