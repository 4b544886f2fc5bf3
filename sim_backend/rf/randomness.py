"""Randomness that depends on the seed, a name and the tick, never on the order of asking."""

import hashlib
import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import inlined, kernel, use_widest_vectors
from sim_backend.rf.elementary import log, phasor

_SETTLING_TIME_CONSTANTS = 20


def key_of(*names: object) -> int:
    """63 bits that stand for these strings and numbers."""
    digest = hashlib.blake2b(" ".join(map(str, names)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def generator(*names: object) -> np.random.Generator:
    return np.random.default_rng(key_of(*names))


def phasors(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Complex:
    return np.exp(2j * np.pi * rng.random(shape))


@inlined
def _split_mix(key: int, row: int, tick: int) -> np.uint64:
    """The SplitMix64 generator's output at a tick."""
    z = np.uint64(key) + np.uint64(row) * np.uint64(0xD1342543DE82EF95)
    z += np.uint64(tick) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _box_muller(key: int, start_ticks: int, power: float, noise: Complex) -> None:
    use_widest_vectors()
    amplitude = np.float32(math.sqrt(power))
    for row in range(noise.shape[0]):
        for i in range(noise.shape[1]):
            bits = _split_mix(key, row, start_ticks + i)
            level = np.float32(np.int32(bits >> np.uint64(33))) + np.float32(0.5)
            cycles = np.float32(np.int32(bits & np.uint64(0xFFFFFF))) * np.float32(2.0**-24)
            radius = amplitude * np.sqrt(abs(log(level * np.float32(2.0**-31))))
            turn = phasor(cycles)
            noise[row, i] = complex(radius * turn.real, radius * turn.imag)


def white_noise(key: int, start_ticks: int, shape: tuple[int, ...], power: float) -> Complex:
    """Complex Gaussian `[rows, samples]`. A tick has the same noise in every window."""
    noise = np.empty(shape, np.complex64)
    _box_muller(key, start_ticks, float(power), noise)
    return noise


@kernel
def _one_pole(values: Real, pole: float) -> None:
    """It takes two values at a time, which halves the steps that must wait for each other."""
    state = 0.0
    for i in range(values.size // 2):
        first, second = values[2 * i], values[2 * i + 1]
        values[2 * i] = pole * state + first
        state = pole * pole * state + (pole * first + second)
        values[2 * i + 1] = state


def phase_noise_rad(key: int, start_ticks: int, count: int, rms_rad: float, corner: float) -> Real:
    """A PLL's phase error: flat up to `corner`, in cycles a sample, then falling 20 dB a decade."""
    if not rms_rad:
        return np.zeros(count, np.float32)
    pole = math.exp(-2 * math.pi * corner)
    settling = math.ceil(_SETTLING_TIME_CONSTANTS / (2 * math.pi * corner))
    # A complex draw serves two ticks.
    first, odd = divmod(start_ticks - settling, 2)
    power = 2 * rms_rad**2 * (1 - pole**2)
    phase = white_noise(key, first, (1, (settling + count) // 2 + 1), power)[0].view(np.float32)
    _one_pole(phase, pole)
    return phase[odd + settling : odd + settling + count]
