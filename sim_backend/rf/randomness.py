"""Randomness that depends on the seed, a name and the tick, never on the order of asking."""

import hashlib
import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import kernel

_SETTLING_TIME_CONSTANTS = 20


def key_of(*names: object) -> int:
    """63 bits that stand for these strings and numbers."""
    digest = hashlib.blake2b(" ".join(map(str, names)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def generator(*names: object) -> np.random.Generator:
    return np.random.default_rng(key_of(*names))


def phasors(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Complex:
    return np.exp(2j * np.pi * rng.random(shape))


@kernel
def _uniform_pairs(key: int, start: int, levels: Real, angles_rad: Real) -> None:
    """SplitMix64 at each tick, as a level in (0, 1] and an angle."""
    rows, count = levels.shape
    for row in range(rows):
        base = np.uint64(key) + np.uint64(row) * np.uint64(0xD1342543DE82EF95)
        for i in range(count):
            z = base + np.uint64(start + i) * np.uint64(0x9E3779B97F4A7C15)
            z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            z ^= z >> np.uint64(31)
            level = np.float32(np.int32(z >> np.uint64(33))) + np.float32(0.5)
            levels[row, i] = level * np.float32(2.0**-31)
            angle = np.float32(np.int32(z & np.uint64(0xFFFFFF)))
            angles_rad[row, i] = angle * np.float32(2 * np.pi * 2.0**-24)


def white_noise(key: int, start_ticks: int, shape: tuple[int, ...], power: float) -> Complex:
    """Complex Gaussian `[rows, samples]`. A tick has the same noise in every window."""
    radii, angles_rad = np.empty((2, *shape), np.float32)
    _uniform_pairs(key, start_ticks, radii, angles_rad)
    np.log(radii, out=radii)
    radii *= np.float32(-power)
    np.sqrt(radii, out=radii)
    noise = np.empty(shape, np.complex64)
    np.multiply(np.cos(angles_rad), radii, out=noise.real)
    np.multiply(np.sin(angles_rad), radii, out=noise.imag)
    return noise


@kernel
def _one_pole(values: Real, pole: float) -> None:
    state = 0.0
    for i in range(values.size):
        state = pole * state + values[i]
        values[i] = state


def phase_noise_rad(key: int, start_ticks: int, count: int, rms_rad: float, corner: float) -> Real:
    """A PLL's phase error: flat up to `corner`, in cycles a sample, then falling 20 dB a decade."""
    pole = math.exp(-2 * math.pi * corner)
    settling = math.ceil(_SETTLING_TIME_CONSTANTS / (2 * math.pi * corner))
    # A complex draw serves two ticks.
    first, odd = divmod(start_ticks - settling, 2)
    power = 2 * rms_rad**2 * (1 - pole**2)
    phase = white_noise(key, first, (1, (settling + count) // 2 + 1), power)[0].view(np.float32)
    _one_pole(phase, pole)
    return phase[odd + settling : odd + settling + count]
