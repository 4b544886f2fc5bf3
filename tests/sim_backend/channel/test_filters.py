"""The compiled kernels against slow, obvious versions."""

import numpy as np
import pytest

from sim_backend.channel.filters import REACH, filter_into, resample
from sim_backend.rf.randomness import phase_noise_rad, white_noise


def normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


@pytest.mark.parametrize("count", [1, 511, 512, 1300])
def test_the_filter_bank_is_a_weighted_correlation(count):
    rng = np.random.default_rng(count)
    samples, taps, weights = normal(rng, 2, count + 7), normal(rng, 3, 2, 8), normal(rng, count)
    out = normal(rng, 3, count + 9)
    expected = out.copy()
    windows = np.lib.stride_tricks.sliding_window_view(samples, 8, axis=1)
    expected[:, 5 : 5 + count] += weights * np.einsum("mnk,nik->mi", taps, windows)
    filter_into(out, 5, samples, taps, weights)
    np.testing.assert_allclose(out, expected, atol=2e-5)


@pytest.mark.parametrize("frequency", [0, 0.1, -0.3, 0.385])
def test_resampling_a_tone_gives_the_tone(frequency):
    def wave(positions):
        return np.exp(2j * np.pi * frequency * positions)

    out = resample(wave(np.arange(3100))[None], REACH + 0.3, 1.0004, 3000)
    assert np.abs(out - wave(REACH + 0.3 + 1.0004 * np.arange(3000))).max() < 10 ** (-78 / 20)


@pytest.mark.parametrize("start", [-7, 0, 2**40 + 1])
def test_a_tick_has_the_same_noise_in_every_window(start):
    np.testing.assert_array_equal(
        white_noise(5, start, (2, 100), 1)[:, 33:], white_noise(5, start + 33, (2, 67), 1)
    )
    whole = phase_noise_rad(5, start, 900, 0.02, 0.01)
    np.testing.assert_allclose(
        whole[433:], phase_noise_rad(5, start + 433, 467, 0.02, 0.01), atol=1e-8
    )
