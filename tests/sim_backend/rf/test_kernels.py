"""The radios' compiled kernels against slow, obvious versions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from sdr.config.sim import Sim
from sdr.identity import CPU
from sim_backend.rf.amplifier import Amplifier
from sim_backend.rf.analog import convert, turn, unbalance
from sim_backend.rf.oscillator import phasors_between
from sim_backend.rf.profiles import profile_of
from sim_backend.rf.randomness import phase_noise_rad, white_noise

B210 = profile_of(Sim(profile="b210"), CPU)


def split_mix(state):
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        state %= 2**64
        state = (state ^ state >> shift) * factor
    return state


def test_noise_is_the_box_muller_transform_of_split_mix():
    bits = [split_mix(5 + tick * 0x9E3779B97F4A7C15) for tick in range(-7, 2000)]
    levels = np.float32([(each >> 33) + 0.5 for each in bits]).astype(float) / 2**31
    cycles = np.array([each % 2**24 for each in bits]) / 2**24
    expected = np.sqrt(-3 * np.log(levels)) * np.exp(2j * np.pi * cycles)
    np.testing.assert_allclose(white_noise(5, -7, (1, len(bits)), 3)[0], expected, rtol=1e-6)


def test_phase_noise_is_white_noise_through_one_pole():
    pole = np.exp(-2 * np.pi * 0.01)
    white = white_noise(5, -500, (1, 1000), 2 * 0.02**2 * (1 - pole**2))[0].view(np.float32)
    expected = lfilter([1], [1, -pole], white)[1000:]
    np.testing.assert_allclose(phase_noise_rad(5, 0, 1000, 0.02, 0.01), expected, atol=2e-8)


@pytest.mark.parametrize("start", [-7, 0, 2**40 + 1])
def test_a_tick_has_the_same_noise_in_every_window(start):
    np.testing.assert_array_equal(
        white_noise(5, start, (2, 100), 1)[:, 33:], white_noise(5, start + 33, (2, 67), 1)
    )
    whole = phase_noise_rad(5, start, 900, 0.02, 0.01)
    np.testing.assert_allclose(
        whole[433:], phase_noise_rad(5, start + 433, 467, 0.02, 0.01), atol=1e-8
    )


def test_a_mixer_unbalances_and_turns():
    x, errors = (white_noise(key, 0, (3, 101), 1) for key in (1, 2))
    image, offset, gain = (white_noise(key, 0, (3, 1), 1) for key in (3, 4, 5))
    phase_rad = np.linspace(-7, 7, 90, dtype=np.float32)
    expected = x + image * x.conj() + offset + errors * x
    expected[:, 4:94] *= gain * np.exp(1j * phase_rad)
    unbalance(x, image, offset, errors)
    turn(x, 4, gain, phase_rad)
    np.testing.assert_allclose(x, expected, atol=1e-5)


@pytest.mark.parametrize("clipping, bits", [(True, 12), (True, 0), (False, 4)])
def test_a_converter_clips_and_rounds(clipping, bits):
    samples = white_noise(1, 0, (2, 101), 1)
    parts = samples.view(np.float32).reshape(-1, 2)
    expected = parts.clip(-1, 1) if clipping else parts.copy()
    clipped = (expected != parts).any(axis=1).sum()
    if bits:
        expected = np.rint(expected * 2 ** (bits - 1)) / 2 ** (bits - 1)
    assert convert(samples, replace(B210, clipping=clipping, converter_bits=bits)) == clipped
    np.testing.assert_array_equal(parts, expected)


def test_an_amplifier_bears_a_drive_that_overflows():
    samples = np.full((1, 100), 1e30, np.complex64)
    Amplifier(B210, 1e6).amplify(samples, 10**6)
    assert not (np.abs(samples) > 100).any()


@pytest.mark.parametrize("first, count", [(0.3, 4000), (2.0, 1), (0.9995, 1001), (3.5, 600)])
def test_a_carrier_turns_evenly_between_its_knots(first, count):
    cycles = 1e6 + np.array([0, 3.3, -2.1, 0.4, 50.2, 50.3])
    expected = np.interp(first + 1.0001e-3 * np.arange(count), np.arange(6), cycles)
    turns = phasors_between(cycles, first, 1.0001e-3, count)
    np.testing.assert_allclose(turns, np.exp(2j * np.pi * expected), atol=1e-6)
