import numpy as np
import pytest

from dsp.coding import LdpcCode
from dsp.detection import detect, soft_detect
from dsp.fading import complex_normal
from dsp.link_quality import codeword_error_rate, linear_errors, lone_sinr, symbol_error_rate
from dsp.modulation import qam
from dsp.statistics import Sums, gramian, matched_filter


@pytest.mark.parametrize(("order", "snr"), [(2, 1.0), (4, 3.0), (16, 20.0), (64, 90.0)])
def test_the_symbol_error_rate_is_that_of_sending(order, snr):
    rng, constellation = np.random.default_rng(0), qam(order)
    labels = rng.integers(order, size=200_000)
    heard = constellation.points[labels] + complex_normal(rng, labels.shape) / snr**0.5
    counted = np.mean(constellation.nearest(heard) != labels)
    assert symbol_error_rate(np.array(snr), order) == pytest.approx(counted, rel=0.04)


def test_the_errors_are_those_that_the_detector_leaves():
    rng, snr = np.random.default_rng(1), 4.0
    channels = complex_normal(rng, (5, 3)) * [1, 0.3, 3]
    sent = qam(4).points[rng.integers(4, size=(3, 50_000))]
    heard = snr**0.5 * channels @ sent + complex_normal(rng, (5, 50_000))
    wired, added = gramian(channels), np.diag([2.0, 0.1, 30.0])
    outputs = matched_filter(channels, heard) + added**0.5 @ complex_normal(rng, sent.shape)
    estimates = detect(Sums(wired, outputs, None, added.diagonal()), snr, qam(4)).symbols
    errors = linear_errors(wired, [wired, added], wired + added, snr).sum(axis=0)
    np.testing.assert_allclose(errors, np.mean(abs(estimates - sent) ** 2, axis=1), rtol=0.03)
    np.testing.assert_allclose(lone_sinr(wired, wired, snr), snr * wired.diagonal().real)


def test_a_user_who_does_not_arrive_is_guessed():
    wired = np.diag([1.0 + 0j, 0])
    errors = linear_errors(wired, [wired], wired, 100.0).sum(axis=0)
    np.testing.assert_allclose(symbol_error_rate(1 / errors, 4), [0, 0.75], atol=1e-9)


@pytest.mark.parametrize(("order", "rate"), [(4, "1/2"), (16, "3/4"), (64, "5/6")])
def test_codewords_are_lost_within_half_a_decibel_of_where_it_says(order, rate):
    rng, constellation, code = np.random.default_rng(2), qam(order), LdpcCode.wifi(1944, rate)
    snrs_db = np.arange(-5, 25, 0.05)
    rates = codeword_error_rate(10 ** (snrs_db[None] / 10), order, code.rate, code.length)
    edge_db = snrs_db[np.argmax(rates < 0.5)]
    bits = rng.integers(2, size=(40, code.information_bits))
    coded = code.encode(bits).reshape(40, 1, -1, constellation.bits_per_symbol)
    sent = constellation.points[constellation.labels(coded)]

    def lost(snr_db):
        snr = 10 ** (snr_db / 10)
        sums = Sums(np.ones((1, 1)), snr**0.5 * sent + complex_normal(rng, sent.shape))
        decoded, held = code.decode_checked(
            soft_detect(sums, snr, constellation).llrs.reshape(40, -1)
        )
        assert (decoded == bits)[held].all()
        return 1 - held.mean()

    assert lost(edge_db - 0.5) > 0.5 > lost(edge_db + 0.5)
