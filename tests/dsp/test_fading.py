import numpy as np
import pytest

from dsp.fading import complex_normal, correlated_channels, local_scattering, uncorrelated_channels

DRAWS = 40_000
TOLERANCE = 5 / np.sqrt(DRAWS)


@pytest.mark.parametrize("antennas", [1, 4, 64])
@pytest.mark.parametrize("spread_rad", [0.001, 0.2, 2.0])
def test_local_scattering_matches_numerical_integration(antennas, spread_rad):
    offsets = np.linspace(-8, 8, 20_001)
    density = np.exp(-(offsets**2) / 2)
    steering = np.exp(1j * np.pi * np.outer(range(antennas), np.sin(0.7 + spread_rad * offsets)))
    expected = (steering * density) @ steering.conj().T / density.sum()
    assert local_scattering(antennas, np.array(0.7), spread_rad) == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize("spread_rad", [1e-6, 0.3])
def test_correlated_channels_have_the_asked_correlation(spread_rad):
    gains = np.array([1.0, 0.5, 0.0])[:, None, None]
    correlations = gains * local_scattering(4, np.array([0.3, -1.0, 0.0]), spread_rad)
    channels = correlated_channels(np.random.default_rng(0), correlations, (DRAWS,))
    measured = np.einsum("bmk,bnk->kmn", channels, channels.conj()) / DRAWS
    assert measured == pytest.approx(correlations, abs=TOLERANCE)
    assert not channels[..., 2].any()


def test_uncorrelated_channels_are_white_and_circular():
    gains = np.broadcast_to([1.0, 0.25], (DRAWS, 2))
    channels = uncorrelated_channels(np.random.default_rng(0), gains, 3, np.complex64)
    assert channels.dtype == np.complex64
    flat = channels.reshape(DRAWS, 6)
    assert flat.T @ flat.conj() / DRAWS == pytest.approx(np.diag([1, 0.25] * 3), abs=TOLERANCE)
    assert flat.T @ flat / DRAWS == pytest.approx(np.zeros((6, 6)), abs=1.5 * TOLERANCE)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("shape", [(1,), (2, 3, 11), (0, 4)])
def test_uncorrelated_channels_are_white_draws_times_the_amplitudes(dtype, shape):
    gains = np.random.default_rng(1).random(shape)
    white = complex_normal(np.random.default_rng(0), (*shape[:-1], 3, shape[-1]))
    channels = uncorrelated_channels(np.random.default_rng(0), gains, 3, dtype)
    assert channels.dtype == dtype
    np.testing.assert_allclose(channels, white * np.sqrt(gains)[..., None, :], rtol=1e-6)
