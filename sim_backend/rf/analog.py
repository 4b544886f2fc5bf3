"""What mixers and converters do to contiguous complex64 `[antennas, samples]`, in place."""

import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import kernel, use_widest_vectors
from sim_backend.rf.elementary import phasor
from sim_backend.rf.profiles import Profile

_NO_ERRORS = np.zeros((0, 0), np.complex64)


def unbalance(
    samples: Complex, image: Complex, offset: Complex, errors: Complex | None = None
) -> None:
    """Turn x into `x + image * conj(x) + offset + errors * x`.

    `image` and `offset` are `[antennas, 1]`, and `errors` has the shape of the samples.
    """
    _unbalance(samples, image, offset, _NO_ERRORS if errors is None else errors)


@kernel
def _unbalance(samples: Complex, image: Complex, offset: Complex, errors: Complex) -> None:
    use_widest_vectors()
    for row in range(samples.shape[0]):
        own_image, own_offset = image[row, 0], offset[row, 0]
        for i in range(samples.shape[1]):
            sample = samples[row, i]
            flaw = own_image * sample.conjugate() + own_offset
            if errors.size:
                flaw += errors[row, i] * sample
            samples[row, i] = sample + flaw


@kernel
def turn(samples: Complex, begin: int, gain: Complex, phase_rad: Real) -> None:
    """Multiply the samples from `begin` on by `gain` `[antennas, 1]` and by `exp(j phase_rad)`."""
    use_widest_vectors()
    turns = np.empty(phase_rad.size, np.complex64)
    for i in range(turns.size):
        turns[i] = phasor(phase_rad[i] * np.float32(0.5 / math.pi))
    for row in range(samples.shape[0]):
        own_gain = gain[row, 0]
        for i in range(turns.size):
            samples[row, np.uint64(begin + i)] *= own_gain * turns[i]


def convert(samples: Complex, profile: Profile) -> int:
    """Clip and quantise, and count the samples that clipped."""
    levels = 2.0 ** (profile.converter_bits - 1) if profile.converter_bits else 0.0
    return _convert(samples, np.float32(1 if profile.clipping else math.inf), np.float32(levels))


@kernel
def _convert(samples: Complex, limit: np.float32, levels: np.float32) -> int:
    use_widest_vectors()
    clipped = 0
    for row in range(samples.shape[0]):
        for i in range(samples.shape[1]):
            real, imag = samples[row, i].real, samples[row, i].imag
            clipped += (abs(real) > limit) | (abs(imag) > limit)
            real, imag = min(max(real, -limit), limit), min(max(imag, -limit), limit)
            if levels:
                real, imag = np.rint(real * levels) / levels, np.rint(imag * levels) / levels
            samples[row, i] = complex(real, imag)
    return clipped
