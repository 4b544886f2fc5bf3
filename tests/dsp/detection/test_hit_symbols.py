"""Sums in which interference has spoilt single symbols."""

from dataclasses import replace

import numpy as np
import pytest

from dsp.detection import detect, soft_detect
from dsp.fading import complex_normal
from dsp.modulation import qam
from dsp.statistics import Sums, gramian, matched_filter

SNR, QPSK = 4.0, qam(4)


def spoilt_sums():
    rng = np.random.default_rng(0)
    channels = complex_normal(rng, (2, 5, 6, 3)).astype(complex)
    received = SNR**0.5 * channels @ QPSK.points[rng.integers(4, size=(2, 5, 3, 4))]
    outputs = matched_filter(channels, received + complex_normal(rng, received.shape))
    hits = 30 * rng.random(outputs.shape) * (rng.random((2, 5, 1, 4)) < 0.4)
    outputs += np.sqrt(hits + 0.1) * complex_normal(rng, outputs.shape)
    return Sums(gramian(channels), outputs, None, np.full(3, 0.1), hits)


def test_exact_llrs_are_those_of_the_gaussian_likelihood_of_each_symbol():
    sums = spoilt_sums()
    labels = np.indices((4, 4, 4)).reshape(3, -1)
    llrs = soft_detect(sums, SNR, QPSK, "exact").llrs
    for *block, symbol in np.ndindex(2, 5, 4):
        channel, at = sums.gramian[tuple(block)], (*block, slice(None), symbol)
        covariance = channel + np.diag(0.1 + sums.matched_filter_interference[at])
        errors = sums.matched_filter[at][:, None] - SNR**0.5 * channel @ QPSK.points[labels]
        scores = -np.sum(errors.conj() * np.linalg.solve(covariance, errors), axis=0).real
        for user, bit in np.ndindex(3, 2):
            ones = labels[user] >> (1 - bit) & 1 == 1
            expected = np.logaddexp.reduce(scores[ones]) - np.logaddexp.reduce(scores[~ones])
            assert llrs[at][user, bit] == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("detector", ["lmmse", "ls", "ml"])
def test_each_symbol_is_detected_as_if_its_noise_were_the_rows(detector):
    sums = spoilt_sums()
    hard, soft = detect(sums, SNR, QPSK, detector), soft_detect(sums, SNR, QPSK, detector)
    for symbol in range(4):
        noise = 0.1 + sums.matched_filter_interference[..., symbol]
        one = Sums(sums.gramian, sums.matched_filter[..., [symbol]], None, noise)
        alone = detect(one, SNR, QPSK, detector)
        np.testing.assert_array_equal(hard.labels[..., [symbol]], alone.labels)
        np.testing.assert_allclose(hard.symbols[..., [symbol]], alone.symbols)
        expected = soft_detect(one, SNR, QPSK, detector).llrs
        np.testing.assert_allclose(soft.llrs[..., [symbol], :], expected)


def test_the_papers_detector_ignores_interference():
    sums = spoilt_sums()
    plain = soft_detect(Sums(sums.gramian, sums.matched_filter), SNR, QPSK).llrs
    np.testing.assert_array_equal(soft_detect(sums, SNR, QPSK, fronthaul_noise=False).llrs, plain)


@pytest.mark.parametrize("variances", [np.ones(5), -np.ones(4)])
def test_variances_that_cannot_be_are_refused(variances):
    with pytest.raises(ValueError, match="matched_filter_interference"):
        detect(replace(spoilt_sums(), matched_filter_interference=variances), SNR, QPSK)
