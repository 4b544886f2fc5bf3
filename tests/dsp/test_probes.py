import numpy as np
import pytest

from dsp.channel_estimation import Pilots, delay_basis, energy, gain_and_delay
from dsp.compression import CompressionMeter
from dsp.fading import complex_normal
from dsp.ofdm import Ofdm
from dsp.probes import ProbeMeter


@pytest.mark.parametrize(("size", "streams"), [(256, 1), (256, 2), (64, 3), (128, 6)])
@pytest.mark.parametrize("amplitude", [1e-9, 1.0])
def test_probes_fitted_together_read_as_each_does_alone(size, streams, amplitude):
    rng, ofdm = np.random.default_rng(size), Ofdm(size, size // 8)
    pilots = Pilots(ofdm, delay_basis(ofdm, 0.5), streams, "uplink")
    paths, probes = [(1.0, 0.0), (0.8j, 0.4), (-1.3, -0.7)], []
    for gain, delay in paths:
        wave = ofdm.modulate(pilots.grid * ofdm.delay(delay))
        wave = gain * wave + 0.01 * wave.conj() - 0.003 * gain * wave * abs(wave) ** 2
        probes.append(ofdm.demodulate(wave + 1e-3 * complex_normal(rng, wave.shape)) * amplitude)

    fits = ProbeMeter(ofdm, pilots).fit(np.concatenate(probes, axis=1))
    for fit, probe, (gain, delay) in zip(fits, probes, paths, strict=True):
        assert (fit.gain / amplitude, fit.delay_samples) == pytest.approx((gain, delay), abs=0.02)
        image, direct = pilots.split_image(probe)
        alone = pilots.estimate(direct)
        path = gain_and_delay(ofdm, np.trace(alone.response) / (streams * amplitude))
        assert (fit.gain / amplitude, fit.delay_samples) == pytest.approx(path, abs=1e-5)
        assert np.allclose(fit.image, image, atol=1e-5 * amplitude)
        delivered = energy(alone.response) / alone.response[0].size - streams * alone.error_variance
        wanted = alone.noise_variance, delivered, CompressionMeter(ofdm, pilots).power(probe)
        found = fit.noise_variance, fit.response_power, fit.compression
        assert found == pytest.approx(wanted, rel=2e-3, abs=0)
