import numpy as np
import pytest

from dsp.channel_estimation import Pilots, correlate, delay_basis, gain_and_delay
from dsp.fading import complex_normal
from dsp.ofdm import Ofdm, Offsets

OFDM = Ofdm(256, 32)
BASIS = delay_basis(OFDM, 0.5)


def multipath(rng, antennas, ports):
    echoes = np.exp(-1j * np.outer(rng.uniform(0, 0.5, 6), OFDM.slope_rad))
    return complex_normal(rng, (antennas, ports, 6)) @ echoes / np.sqrt(6)


def heard(channel, grid):
    return np.einsum("apk,psk->ask", channel, grid)


@pytest.mark.parametrize("ports", [1, 2, 3, 4, 5, 9, 16])
def test_every_port_is_told_apart(ports):
    channel = multipath(np.random.default_rng(ports), 2, ports)
    pilots = Pilots(OFDM, BASIS, ports, "test")
    np.testing.assert_allclose(abs(pilots.grid), 1, atol=1e-6)
    found = pilots.estimate(heard(channel, pilots.grid)).response
    assert np.mean(abs(found - channel) ** 2) < 1e-7


@pytest.mark.parametrize("ports", [1, 4, 6])
def test_it_knows_its_noise_and_its_error(ports):
    rng, pilots = np.random.default_rng(1), Pilots(OFDM, BASIS, ports, "test")
    channel = multipath(rng, 400, ports)
    clean = heard(channel, pilots.grid)
    estimate = pilots.estimate(clean + 0.1 * complex_normal(rng, clean.shape))
    assert estimate.noise_variance == pytest.approx(0.01, rel=0.02)
    error = np.mean(abs(estimate.response - channel) ** 2)
    assert error == pytest.approx(estimate.error_variance, rel=0.07)
    assert error < 0.01 / 10


def test_an_iq_image_is_split_from_the_channel():
    rng, pilots = np.random.default_rng(2), Pilots(OFDM, BASIS, 2, "test")
    direct, image = heard(multipath(rng, 2, 2), pilots.grid), 0.02 * complex_normal(rng, (2, 2))
    samples = OFDM.modulate(direct) + image @ OFDM.modulate(pilots.grid).conj()
    found, rest = pilots.split_image(OFDM.demodulate(samples))
    np.testing.assert_allclose(found, image, atol=1e-4)
    np.testing.assert_allclose(rest, direct, atol=1e-3)


@pytest.mark.parametrize("turn_rad", [-0.03, 0.004, 0.02])
def test_the_image_of_a_sender_with_another_carrier_is_found(turn_rad):
    rng, pilots = np.random.default_rng(3), Pilots(OFDM, BASIS, 2, "test")
    image, carrier = 0.02 * complex_normal(rng, (2, 1)), Offsets(phase_rad=1, turn_rad=turn_rad)
    sent = OFDM.modulate(pilots.grid, carrier)
    received = OFDM.demodulate(sent + image * sent.conj(), carrier)
    found = pilots.turning_image(received, pilots.estimate(received).response, carrier)
    # The channel's fit takes up its share of the image, which a loop makes good.
    np.testing.assert_allclose(found, np.diag(image[:, 0]), rtol=0.15, atol=0.002)


@pytest.mark.parametrize("delay", [-1.2, -0.3, 0, 0.01, 0.9])
def test_a_single_path_gives_its_gain_and_delay(delay):
    response = (0.3 - 2j) * np.exp(-2j * np.pi * delay * OFDM.subcarriers / 256)
    assert gain_and_delay(OFDM, response) == pytest.approx((0.3 - 2j, delay), abs=1e-5)


def test_a_response_is_correlated_on_each_subcarrier():
    response, expected = complex_normal(np.random.default_rng(0), (2, 2, 3, 11))
    products, *energies = correlate(response, expected)
    np.testing.assert_allclose(products, (response * expected.conj()).sum(axis=(0, 1)), rtol=1e-5)
    assert energies == pytest.approx([np.sum(abs(each) ** 2) for each in (response, expected)])
