import numpy as np
import pytest

from sdr.drivers.pluto.marker import LENGTH, Marker

BLOCK = 2048


def search(marker, stream):
    for start in range(0, stream.shape[1], BLOCK):
        if (ticks := marker.find(stream[:, start : start + BLOCK], start)) is not None:
            return ticks
    return None


def delayed(samples, delay):
    stream = np.pad(samples, ((0, 0), (0, 4 * BLOCK - LENGTH)))
    turns = np.exp(-2j * np.pi * np.fft.fftfreq(4 * BLOCK) * delay)
    return np.fft.ifft(np.fft.fft(stream) * turns)


def noise(seed, rms):
    return np.random.default_rng(seed).normal(0, rms / 2**0.5, (1, 8 * BLOCK)).view(complex)


@pytest.mark.parametrize("fraction", [-0.4, 0, 0.4])
def test_the_nearest_tick_is_found_wherever_the_blocks_are_cut(fraction):
    for start in [*range(BLOCK - LENGTH - 40, BLOCK - LENGTH + 40), *range(BLOCK - 2, BLOCK + 2)]:
        marker = Marker("a", 0, 1)
        assert search(marker, delayed(marker.samples, start + fraction)) == start


@pytest.mark.parametrize("seed", range(5))
def test_it_is_found_10_db_under_noise_and_a_large_dc_offset(seed):
    marker = Marker(f"b {seed}", -40, 1)
    assert search(marker, delayed(marker.samples, 3000) + noise(seed, 0.0316) + 0.3) == 3000


def test_it_is_found_on_either_antenna():
    marker = Marker("c", -40, 2)
    assert search(marker, delayed(marker.samples, 77)[::-1]) == 77


def test_nothing_else_passes_for_it():
    click = np.zeros((1, 4 * BLOCK), complex)
    click[0, 3000] = 1
    others = [delayed(Marker(f"other {n}", 0, 1).samples, 1000 + n) for n in range(50)]
    tones = [np.exp(1j * rad * np.arange(4 * BLOCK))[None] for rad in np.linspace(0, 3, 20)]
    for stream in (click, 0 * click, noise(1, 0.1), *others, *tones):
        assert search(Marker("d", 0, 1), stream) is None


def test_a_transmitter_that_is_still_settling_does_not_move_it():
    marker, left = Marker("e", -40, 1), np.exp(-np.arange(LENGTH) / 120)
    unsettled = marker.samples * 10 ** (-left / 2) * np.exp(1j * left)
    assert search(marker, delayed(unsettled, 3000) + noise(0, 0.0316)) == 3000
