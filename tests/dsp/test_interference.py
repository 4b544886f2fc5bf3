import numpy as np
import pytest

from dsp.arrays import adjoint
from dsp.fading import complex_normal
from dsp.interference import covariances, find_hits, rejecting_combiners
from dsp.ofdm import Ofdm


def hits_in(ofdm, samples, clipped=False):
    spectra = ofdm.spectra(samples)
    return find_hits(ofdm, spectra, clipped)


def frame(rng, ofdm, noise_db, symbols=21):
    samples = ofdm.modulate(complex_normal(rng, (1, symbols, ofdm.used)))
    return samples + 10 ** (noise_db / 20) * complex_normal(rng, samples.shape)


@pytest.mark.parametrize("size", [64, 256, 2048])
@pytest.mark.parametrize("filtered", [False, True])
def test_the_symbols_under_a_burst_are_found_even_if_they_are_most_of_the_frame(size, filtered):
    rng, ofdm = np.random.default_rng(0), Ofdm(size, size // 8)
    samples, length = frame(rng, ofdm, -35), ofdm.symbol_samples
    burst = 0.3 * complex_normal(rng, samples.shape)
    if filtered:  # flat to 0.39 of the sample rate, and closed from 0.46
        response = np.interp(abs(np.fft.fftfreq(burst.size)), [0.39, 0.46], [1, 0])
        burst = np.fft.ifft(np.fft.fft(burst) * response)
    samples[:, 3 * length : 19 * length] += burst[:, 3 * length : 19 * length]
    assert np.flatnonzero(hits_in(ofdm, samples)).tolist() == list(range(3, 19))


@pytest.mark.parametrize("size", [64, 256])
def test_loud_noise_is_hardly_ever_taken_for_a_burst(size):
    rng, ofdm = np.random.default_rng(0), Ofdm(size, size // 8)
    alarms = sum(hits_in(ofdm, frame(rng, ofdm, -5, 41)).sum() for _ in range(500))
    assert alarms <= 2  # of 20,500 symbols


def test_clipping_is_not_taken_for_a_burst_once_it_is_known():
    rng, ofdm = np.random.default_rng(0), Ofdm(256, 32)
    samples = frame(rng, ofdm, -40)
    loud = samples[:, : 4 * ofdm.symbol_samples]
    loud *= np.minimum(1, 1.1 / abs(loud))
    assert hits_in(ofdm, samples).any() and not hits_in(ofdm, samples, clipped=True).any()


def test_silence_holds_no_hits():
    assert not hits_in(Ofdm(64, 16), np.zeros((2, 800), np.complex64)).any()


@pytest.mark.parametrize(("antennas", "streams"), [(4, 2), (2, 1), (2, 2)])
def test_rejection_is_the_best_linear_unbiased_estimate_and_knows_its_error(antennas, streams):
    rng, count = np.random.default_rng(1), 100_000
    combiner = np.linalg.qr(complex_normal(rng, (antennas, antennas)).astype(complex))[0][:streams]
    wanted = complex_normal(rng, (streams, count))
    # The streams reach the spare directions too, beside signals that have nothing to do with them.
    spare = np.eye(antennas) - adjoint(combiner) @ combiner
    steering = adjoint(combiner) + spare @ complex_normal(rng, (antennas, streams))
    signal = steering @ wanted + spare @ complex_normal(rng, (antennas, count))
    burst = 3 * complex_normal(rng, (antennas, 1)) * complex_normal(rng, (1, count))
    burst += 0.1 * complex_normal(rng, burst.shape)

    weights, left = rejecting_combiners(combiner, *covariances(np.stack([signal, burst], 1)))

    inverse = np.linalg.inv(spare + burst @ adjoint(burst) / count)
    gauss_markov = np.linalg.inv(adjoint(steering) @ inverse @ steering)
    np.testing.assert_allclose(weights, gauss_markov @ adjoint(steering) @ inverse, atol=0.02)
    errors = np.mean(abs(weights @ (signal + burst) - wanted) ** 2, axis=1)
    np.testing.assert_allclose(left, errors, rtol=0.02)
