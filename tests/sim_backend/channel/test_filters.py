"""The compiled kernels against slow, obvious versions."""

import numpy as np
import pytest

from sim_backend.channel.filters import REACH, filter_into, resample


def normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


@pytest.mark.parametrize("outputs, count", [(1, 1), (2, 511), (4, 512), (3, 1300)])
def test_the_filter_bank_is_a_weighted_correlation(outputs, count):
    rng = np.random.default_rng(count)
    samples, taps = normal(rng, 2, count + 9), normal(rng, outputs, 2, 7)
    out, weights = normal(rng, outputs, count + 9), normal(rng, count)
    expected = out.copy()
    windows = np.lib.stride_tricks.sliding_window_view(samples[:, 3:], 7, axis=1)
    expected[:, 5 : 5 + count] += weights * np.einsum("mnk,nik->mi", taps, windows)
    filter_into(out, 5, samples, 3, taps, weights)
    np.testing.assert_allclose(out, expected, atol=2e-5)


@pytest.mark.parametrize("frequency", [0, 0.1, -0.3, 0.385])
@pytest.mark.parametrize("step", [1.0004, 1, 1 - 3e-5, 0.99])
def test_resampling_a_tone_gives_the_tone(frequency, step):
    def wave(positions):
        return np.exp(2j * np.pi * frequency * positions)

    out = resample(wave(np.arange(3100))[None], REACH + 0.3, step, 3000)
    assert np.abs(out - wave(REACH + 0.3 + step * np.arange(3000))).max() < 10 ** (-78 / 20)
