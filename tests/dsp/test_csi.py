from dataclasses import replace

import numpy as np
import pytest

from dsp.csi import Estimator, user_powers
from dsp.fading import complex_normal, correlated_channels, local_scattering
from dsp.moments import sample_moments, sum_moments

DRAWS = 40_000
SNR = 2.0
GAINS = np.array([[1.0, 0.2, 3.0], [0.5, 2.0, 0.1]])  # two APs, three users
PRESENT = np.ones((2, 3), bool)
WHITE = GAINS[..., None, None] * np.eye(3)
SHAPED = GAINS[..., None, None] * local_scattering(3, np.array([[0, 0.5, 1], [2, 1, -1]]), 0.2)


def draw(estimator, correlations):
    rng = np.random.default_rng(1)
    true = correlated_channels(rng, correlations, (DRAWS,))
    return true, estimator.estimate(rng, true)


def power(values):
    return np.mean(np.abs(values) ** 2, axis=0)


@pytest.mark.parametrize(("pilots", "length"), [(3, 3), (3, 12), (2, 2), (1, 5)])
@pytest.mark.parametrize("method", ["ls", "mmse"])
def test_the_error_matches_its_closed_form_in_uncorrelated_fading(method, pilots, length):
    estimator = Estimator(method, GAINS[..., None, None], PRESENT, SNR, pilots, length)
    true, estimate = draw(estimator, WHITE)
    on_pilot = np.stack([GAINS[:, k % pilots :: pilots].sum(axis=1) for k in range(3)], axis=1)
    observed = on_pilot + 1 / (SNR * length)
    expected = GAINS - GAINS**2 / observed if method == "mmse" else observed - GAINS
    assert power(true - estimate).mean(axis=1) == pytest.approx(
        expected, rel=4 / (3 * DRAWS) ** 0.5
    )
    assert estimator.errors[..., 0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("pilots", [3, 2])
def test_the_mmse_error_matches_its_closed_form_in_correlated_fading(pilots):
    estimator = Estimator("mmse", SHAPED, PRESENT, SNR, pilots, 4)
    true, estimate = draw(estimator, SHAPED)
    for ap, user in np.ndindex(2, 3):
        own = SHAPED[ap, user]
        observed = SHAPED[ap, user % pilots :: pilots].sum(axis=0) + np.eye(3) / (4 * SNR)
        expected = own - own @ np.linalg.inv(observed) @ own
        error = (true - estimate)[:, ap, :, user]
        tolerance = 4 * abs(expected).max() / DRAWS**0.5
        assert error.T @ error.conj() / DRAWS == pytest.approx(expected, abs=tolerance)
        assert estimator.errors[ap, user] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["ls", "mmse"])
def test_what_the_estimates_miss_is_white_noise_after_whitening(method):
    estimator = Estimator(method, SHAPED, PRESENT, SNR, 2, 2)
    true, estimate = draw(estimator, SHAPED)
    rng = np.random.default_rng(2)
    symbols = SNR**0.5 * np.exp(2j * np.pi * rng.random((DRAWS, 1, 3, 1)))
    rest = estimator.whiten((true - estimate) @ symbols + complex_normal(rng, (DRAWS, 2, 3, 1)))
    covariance = (rest @ rest.conj().swapaxes(-1, -2)).mean(axis=0)
    assert covariance == pytest.approx(np.stack([np.eye(3)] * 2), abs=4 / DRAWS**0.5)


@pytest.mark.parametrize("pilots", [3, 1])
@pytest.mark.parametrize("method", ["ls", "mmse"])
@pytest.mark.parametrize(("given", "full"), [(GAINS[..., None, None], WHITE), (SHAPED, SHAPED)])
def test_the_moments_of_the_sum_match_what_the_aps_send(given, full, method, pilots):
    estimator = Estimator(method, given, PRESENT, SNR, pilots, 3)
    true, estimate = draw(estimator, full)
    rng = np.random.default_rng(2)
    symbols = SNR**0.5 * np.exp(2j * np.pi * rng.random((DRAWS, 1, 3, 1)))
    heard = estimator.whiten(true @ symbols + complex_normal(rng, (DRAWS, 2, 3, 1)))
    known = estimator.whiten(estimate)
    gramians = np.einsum("blnj,blnk->bjk", known.conj(), known)
    outputs = np.einsum("blnk,bln->bk", known.conj(), heard[..., 0])

    noise_gain = power(estimator.whiten(known)).sum(axis=1)
    learned = sample_moments(known, estimator.whiten(true), noise_gain, SNR)
    for local in (estimator.moments, learned):
        total = sum_moments(local, SNR)
        assert total.gain == pytest.approx(np.einsum("bkk->k", gramians).real / DRAWS, rel=0.02)
        assert total.gramian_power == pytest.approx(power(gramians), rel=0.05)
        assert total.matched_filter_power == pytest.approx(power(outputs), rel=0.05)


def test_lines_of_sight_add_in_amplitude_over_the_aps():
    channels = np.ones((1, 8, 2, 3), complex)
    local = sample_moments(channels, channels, np.full((8, 3), 2.0), SNR)
    total = sum_moments(local, SNR)
    assert total.gramian_power == pytest.approx(np.full((3, 3), 16.0**2))
    assert total.matched_filter_power == pytest.approx(np.full(3, SNR * 3 * 16**2 + 16))
    assert sum_moments(replace(local, coherent=None), SNR).gramian_power[0, 1] == 8 * 2**2


@pytest.mark.parametrize("method", ["ls", "mmse"])
def test_antennas_that_an_ap_lacks_count_for_nothing(method):
    present = np.array([[True] * 3, [True, False, False]])
    padded = WHITE * present[:, None, None, :]
    alone = Estimator(method, GAINS[1, :, None, None], np.ones(1, bool), SNR, 2, 2).moments
    for given in (GAINS[..., None, None], padded):
        estimator = Estimator(method, given, present, SNR, 2, 2)
        channels = np.ones((2, 3, 3), complex) * present[..., None]
        assert not estimator.estimate(np.random.default_rng(0), channels)[1, 1:].any()
        own = estimator.moments[1]
        assert own.gramian_variance == pytest.approx(alone.gramian_variance)
        assert own.matched_filter_power == pytest.approx(alone.matched_filter_power)


@pytest.mark.parametrize("snr", [1e-6, 1e20])
def test_singular_correlations_give_finite_moments_at_any_snr(snr):
    narrow = local_scattering(3, np.zeros((2, 3)), 1e-9) * np.array([1, 0, 1])[:, None, None]
    moments = Estimator("mmse", narrow, PRESENT, snr, 2, 2).moments
    assert np.isfinite(moments.matched_filter_power).all()
    assert (moments.gain[:, ::2] > 0).all()


def test_full_power_control_brings_every_user_down_to_the_weakest():
    assert GAINS * user_powers(GAINS, 1.0) == pytest.approx(np.array([[0.2] * 3, [0.1] * 3]))
    assert (user_powers(GAINS, 0.0) == 1).all()
