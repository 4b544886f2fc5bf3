import numpy as np
import pytest

from dsp.detection import detect
from dsp.fading import complex_normal
from dsp.modulation import qam
from dsp.statistics import Sums, gramian, matched_filter


def link(seed, order, gains_db, error_db, antennas=12, blocks=300):
    """Exact sums, and sums with an error that is a fixed share of each row's power."""
    rng = np.random.default_rng(seed)
    users = len(gains_db)
    channels = complex_normal(rng, (blocks, antennas, users)) * 10 ** (np.array(gains_db) / 20)
    labels = rng.integers(order, size=(blocks, users, 16))
    received = channels @ qam(order).points[labels] + complex_normal(rng, (blocks, antennas, 16))
    exact = Sums(gramian(channels), matched_filter(channels, received))
    noise = np.mean(abs(exact.matched_filter) ** 2, axis=(0, 2)) * 10 ** (error_db / 10)
    errors = complex_normal(rng, labels.shape) * noise[:, None] ** 0.5
    return labels, exact, Sums(exact.gramian, exact.matched_filter + errors, None, noise)


def ser(sums, labels, order, passes):
    return np.mean(detect(sums, 1.0, qam(order), feedback_passes=passes).labels != labels)


@pytest.mark.parametrize("order", [2, 4, 16, 64])
def test_a_negligible_error_leaves_the_lmmse_formula(order):
    _, exact, noisy = link(1, order, [10, 0, -3], -140)
    inverse = np.linalg.inv(exact.gramian + np.eye(3))
    gains = np.einsum("bkj,bjk->bk", inverse, exact.gramian).real
    expected = inverse @ exact.matched_filter / gains[..., None]
    symbols = detect(noisy, 1.0, qam(order), feedback_passes=2).symbols
    np.testing.assert_allclose(symbols, expected, atol=1e-4)


@pytest.mark.parametrize(("order", "weak_db"), [(2, -6), (4, -2), (16, 6)])
def test_it_removes_much_of_what_a_strong_user_costs_the_weak(order, weak_db):
    labels, exact, noisy = link(2, order, [40, weak_db, weak_db], -38)
    wired, linear = ser(exact, labels, order, 0), ser(noisy, labels, order, 0)
    assert linear > 2 * wired > 0
    assert ser(noisy, labels, order, 2) - wired < 0.85 * (linear - wired)


def test_a_silent_user_and_too_few_antennas_give_finite_estimates():
    labels, _, noisy = link(3, 4, [20, 20, -np.inf, -40], -30, antennas=2)
    detection = detect(noisy, 1.0, qam(4), feedback_passes=2)
    assert np.isfinite(detection.symbols).all()
    assert not detection.symbols[:, 2].any()
    assert np.mean(detection.labels[:, :2] != labels[:, :2]) < 0.03


def test_an_indefinite_gramian_gives_finite_estimates():
    rng = np.random.default_rng(4)
    sums = Sums(complex_normal(rng, (500, 4, 4)), complex_normal(rng, (500, 4, 8)), None, [0.1] * 4)
    assert np.isfinite(detect(sums, 1.0, qam(16), feedback_passes=3).symbols).all()
