import numpy as np
import pytest

from dsp.channel_estimation import Pilots, delay_basis, energy
from dsp.compression import CompressionMeter
from dsp.fading import complex_normal
from dsp.ofdm import Ofdm
from dsp.units import to_db

OFDM = Ofdm(256, 32)


def through(ports, flaw, seed, ofdm=OFDM):
    """What the meter reads, and the error that a linear channel really leaves."""
    rng, pilots = np.random.default_rng(seed), Pilots(ofdm, delay_basis(ofdm, 0.3), ports, "test")
    precoder = np.linalg.qr(complex_normal(rng, (ports, ports)))[0]
    sent = flaw(precoder @ ofdm.modulate(pilots.grid), rng)
    received = ofdm.demodulate(precoder.conj().T @ sent)
    residual = pilots.residual(received)
    return CompressionMeter(ofdm, pilots).power(received), energy(residual) / residual.size


def rapp(samples, _):
    return samples / (1 + (abs(samples) ** 2 / 4) ** 2.2) ** (1 / 4.4)


def white(samples, rng):
    return samples + 0.05 * complex_normal(rng, samples.shape)


def phase_noise(samples, rng):
    smooth = np.convolve(rng.normal(size=samples.shape[1] + 15), np.ones(16) / 4, "valid")
    return samples * np.exp(0.05j * smooth)


@pytest.mark.parametrize("ports", [1, 2, 3, 4])
def test_it_finds_most_of_a_compressing_amplifiers_error(ports):
    found, whole = np.mean([through(ports, rapp, seed) for seed in range(5)], axis=0)
    assert -3 < to_db(found / whole) <= 0


@pytest.mark.parametrize("ofdm", [OFDM, Ofdm(64, 16)], ids=["256", "64"])
@pytest.mark.parametrize("flaw", [white, phase_noise])
def test_other_errors_hardly_ever_pass_for_it(flaw, ofdm):
    assert sum(through(2, flaw, seed, ofdm)[0] > 0 for seed in range(40)) <= 2
