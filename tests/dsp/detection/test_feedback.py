import numpy as np
import pytest

from dsp.arrays import adjoint
from dsp.detection import detect
from dsp.fading import complex_normal
from dsp.modulation import qam
from dsp.statistics import Sums, gramian, matched_filter, pack_triangle, unpack_triangle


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


def rough_link(order, users, antennas, snr_db, error_db, *, blocked=False, phase_deg=0, cap=np.inf):
    """Sums of two-antenna APs with errors in both; a phase error turns the Gramian's triangle."""
    rng, snr = np.random.default_rng([order, users, antennas]), 10 ** (snr_db / 10)
    channels = complex_normal(rng, (400, antennas // 2, 2, users)).astype(complex)
    channels[:200, ..., 0] *= not blocked
    labels = rng.integers(order, size=(400, users, 16))
    received = snr**0.5 * channels @ qam(order).points[labels][:, None]
    received += complex_normal(rng, received.shape)
    filters = adjoint(channels) @ np.linalg.inv(
        np.eye(2) + snr / cap * channels @ adjoint(channels)
    )
    filters *= np.exp(1j * np.radians(phase_deg) * rng.standard_normal((400, antennas // 2, 1, 1)))
    sums = [(filters @ channels).sum(axis=1), (filters @ received).sum(axis=1)]
    if phase_deg:
        sums[0] = unpack_triangle(pack_triangle(sums[0]))
    noise = [np.mean(abs(part) ** 2) * 10 ** (error_db / 10) for part in sums]
    for part, variance in zip(sums, noise, strict=True):
        part += variance**0.5 * complex_normal(rng, part.shape)
    return labels, Sums(*sums, *noise), snr


@pytest.mark.parametrize("passes", [1, 2, 8])
@pytest.mark.parametrize(
    ("link", "flaws"),
    [
        pytest.param((4, 4, 16, 10, -45), {"blocked": True}, id="blocked"),
        pytest.param((2, 6, 2, 0, -20), {"blocked": True}, id="indefinite"),
        pytest.param((4, 8, 2, 20, -12), {}, id="overloaded"),
        pytest.param((16, 1, 4, 10, -5), {}, id="one user"),
        pytest.param((64, 4, 4, 40, -8), {}, id="drowned"),
        pytest.param((16, 4, 8, -15, -10), {}, id="low SNR"),
        pytest.param((16, 6, 16, 200, -60), {"phase_deg": 20}, id="unstated error"),
        pytest.param((4, 6, 4, 200, -250), {}, id="error under rounding"),
        pytest.param((16, 4, 4, 30, -30), {"cap": 30, "blocked": True}, id="capped"),
    ],
)
def test_it_is_no_worse_than_the_linear_detector(link, flaws, passes):
    labels, sums, snr = rough_link(*link, **flaws)
    linear, fed_back = (
        np.mean(detect(sums, snr, qam(link[0]), feedback_passes=count).labels != labels, (1, 2))
        for count in (0, passes)
    )
    harm = fed_back - linear
    assert harm.mean() <= 3 * harm.std() / len(harm) ** 0.5


@pytest.mark.parametrize("order", [2, 4, 16, 64])
def test_one_user_has_nothing_to_cancel(order):
    _, sums, snr = rough_link(order, 1, 4, 5, -10)
    expected = sums.matched_filter / (snr**0.5 * sums.gramian)
    symbols = detect(sums, snr, qam(order), feedback_passes=2).symbols
    np.testing.assert_allclose(symbols, expected, atol=1e-8)


@pytest.mark.parametrize("shape", [(0, 2, 4), (3, 2, 0)])
def test_empty_sums_give_empty_decisions(shape):
    sums = Sums(np.eye(2), np.ones(shape), 0.1, 0.1)
    assert detect(sums, 1.0, qam(4), feedback_passes=2).labels.shape == shape
