import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.ofdm import Ofdm, Offsets
from dsp.sequences import known_phasors


def error_db(found, wanted):
    return 10 * np.log10(np.sum(abs(found - wanted) ** 2) / np.sum(abs(wanted) ** 2))


def continuous(ofdm, grid, offsets):
    """The sum of each symbol's tones, evaluated at the instants of another clock."""
    m = np.arange(grid.shape[1] * ofdm.symbol_samples)
    time = (m - offsets.delay_samples) / (1 + offsets.drift)
    symbol = np.clip(time // ofdm.symbol_samples, 0, grid.shape[1] - 1).astype(int)
    within = time - symbol * ofdm.symbol_samples - ofdm.prefix
    tones = np.exp(2j * np.pi * np.outer(within, ofdm.subcarriers) / ofdm.size)
    carrier = np.exp(1j * (offsets.phase_rad + m * offsets.turn_rad))
    return (grid[:, symbol] * tones).sum(axis=-1) * carrier / np.sqrt(ofdm.used)


@pytest.mark.parametrize(
    ("size", "prefix", "used"),
    [(16, 0, None), (64, 16, None), (128, 9, 70), (256, 32, None), (1024, 72, None)],
)
def test_samples_are_the_sum_of_the_tones(size, prefix, used):
    ofdm = Ofdm(size, prefix, used)
    grid = complex_normal(np.random.default_rng(size), (2, 3, ofdm.used))
    assert error_db(ofdm.modulate(grid), continuous(ofdm, grid, Offsets())) < -110
    assert error_db(ofdm.demodulate(continuous(ofdm, grid, Offsets())), grid) < -110
    led_in = np.pad(ofdm.modulate(grid), ((0, 0), (5, 0)))
    np.testing.assert_array_equal(ofdm.modulate(grid, lead_in=5), led_in)
    assert 0 not in ofdm.subcarriers
    assert abs(ofdm.subcarriers).max() < 0.39 * size


@pytest.mark.parametrize("seed", range(5))
def test_another_clock_is_taken_off_and_put_on(seed):
    rng, ofdm = np.random.default_rng(seed), Ofdm(256, 32)
    offsets = Offsets(*rng.uniform(-1, 1, 4) * [0.5, 50e-6, np.pi, 0.7])
    grid = complex_normal(rng, (2, 40, ofdm.used))
    # 50 ppm leaves -42 dB between subcarriers, which no phase slope can remove.
    assert error_db(ofdm.demodulate(continuous(ofdm, grid, offsets), offsets), grid) < -40
    assert error_db(ofdm.demodulate(ofdm.modulate(grid, offsets), offsets), grid) < -55


@pytest.mark.parametrize(("size", "prefix"), [(8, 0), (96, 8), (64, 65), (64, -1)])
def test_impossible_sizes_are_refused(size, prefix):
    with pytest.raises(ValueError, match="power of 2"):
        Ofdm(size, prefix)


def test_known_sequences_are_those_of_shake_128():
    # FIPS 202's output for the empty message begins 7f 9c 2b a4.
    wanted = np.exp(2j * np.pi * np.array([0x7F, 0x9C, 0x2B, 0xA4]) / 256)
    np.testing.assert_allclose(known_phasors("", 4), wanted, atol=1e-6)
