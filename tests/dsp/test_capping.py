import numpy as np
import pytest
from scipy.linalg import sqrtm

from dsp.arrays import adjoint
from dsp.capping import cap_for_error, capped_gramian, capped_statistics, noise_gain
from dsp.fading import complex_normal
from dsp.moments import gramian_moments, sum_moments
from dsp.statistics import gramian, matched_filter
from dsp.units import to_db

SIZES = [(1, 1), (1, 4), (2, 4), (4, 4), (7, 3)]


def channels_of(rng, *shape):
    """The users' gains lie up to 60 dB apart."""
    return complex_normal(rng, shape) * 10 ** rng.uniform(-1.5, 1.5, shape[-1])


@pytest.mark.parametrize(("antennas", "users"), SIZES)
@pytest.mark.parametrize("seed", range(3))
def test_the_statistics_are_those_of_the_formula(antennas, users, seed):
    rng = np.random.default_rng(seed)
    h, y = channels_of(rng, 3, 2, antennas, users), complex_normal(rng, (3, 2, antennas, 5))
    snr, cap = 10 ** rng.uniform(-1, 3, 2)
    w = np.linalg.inv(np.eye(antennas) + snr * h @ adjoint(h) / cap)
    sums = capped_statistics(h, y, snr, cap)
    np.testing.assert_allclose(sums.gramian, adjoint(h) @ w @ h, rtol=1e-6)
    np.testing.assert_allclose(sums.matched_filter, adjoint(h) @ w @ y, rtol=1e-6)
    root = sqrtm(w[0, 0]).astype(complex) @ h[0, 0]
    np.testing.assert_allclose(capped_gramian(h, snr, cap)[0, 0], gramian(root), rtol=1e-6)


def test_an_endless_cap_changes_nothing_and_a_cap_of_one_is_local_mmse_combining():
    rng = np.random.default_rng(0)
    h, y = channels_of(rng, 2, 4), complex_normal(rng, (2, 5))
    endless = capped_statistics(h, y, 3.0, np.inf)
    np.testing.assert_allclose(endless.matched_filter, matched_filter(h, y))
    local = np.linalg.solve(3 * gramian(h) + np.eye(4), matched_filter(h, y))
    np.testing.assert_allclose(capped_statistics(h, y, 3.0, 1.0).matched_filter, local)


@pytest.mark.parametrize(("antennas", "users"), SIZES)
@pytest.mark.parametrize("snr_db", [0, 60, 200])
def test_no_direction_passes_the_cap_and_the_link_keeps_its_form(antennas, users, snr_db):
    """In single precision, and with a blocked user and a dead antenna."""
    rng, snr, cap = np.random.default_rng(1), 10 ** (snr_db / 10), 150.0
    h = channels_of(rng, 50, antennas, users).astype(np.complex64)
    h[:10, :, 0] = h[5:15, 0] = 0
    sent = snr**0.5 * complex_normal(rng, (50, users, 4))
    sums = capped_statistics(h, (h @ sent).astype(np.complex64), snr, cap)
    assert sums.gramian.dtype == np.complex64
    assert np.linalg.eigvalsh(snr * sums.gramian.astype(complex)).max() < cap * 1.0001
    expected = sums.gramian @ sent
    assert np.linalg.norm(sums.matched_filter - expected) < 1e-4 * np.linalg.norm(expected)


def test_measured_moments_give_the_power_of_the_sum_and_of_its_noise():
    rng, snr, cap = np.random.default_rng(2), 10.0, 30.0
    h = complex_normal(rng, (20_000, 3, 2, 2)) + np.array([[1, 1j], [1, 2]])  # a line of sight
    noise = complex_normal(rng, (20_000, 3, 2, 4))
    sent = snr**0.5 * rng.choice([-1, 1], (20_000, 1, 2, 4))
    sums = capped_statistics(h, h @ sent + noise, snr, cap)
    local = gramian_moments(sums.gramian, snr)
    total = sum_moments(local, snr)
    powers = (abs(sums.gramian.sum(axis=1)) ** 2).mean(axis=0)
    np.testing.assert_allclose(total.gramian_power, powers, rtol=0.03)
    powers = (abs(sums.matched_filter.sum(axis=1)) ** 2).mean(axis=(0, 2))
    np.testing.assert_allclose(total.matched_filter_power, powers, rtol=0.03)
    left = capped_statistics(h, noise, snr, cap).matched_filter
    np.testing.assert_allclose(
        noise_gain(local, snr, cap), (abs(left) ** 2).mean((0, 3)), rtol=0.03
    )


def test_the_cap_rises_as_the_error_falls_and_has_a_floor():
    caps_db = [to_db(cap_for_error(error_db)) for error_db in (10, -10, -29.5, -39.5)]
    assert caps_db[0] == caps_db[1] > 10
    assert 20 <= caps_db[2] <= 25
    assert caps_db[3] == pytest.approx(caps_db[2] + 10)
