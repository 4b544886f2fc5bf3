"""Uniform quantisers with dither and entropy coding, and what a row costs with them.

A row is one sample stream `z = r s + n` with unit noise, sent together with its channel `r`. Its
sample noise is the power of the error that the quantiser adds to `z`.
"""

import math
from typing import Any

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import kernel

# The entropy of a dithered uniform quantiser's complex output exceeds `log2(1 + power / noise)` by
# at most this many bits, whatever the distribution of its input (Zamir and Feder).
_EXCESS_BITS = math.log2(math.pi * math.e / 6)
# A channel entry is worth its bits above this power, relative to the error that it would keep.
# It solves `x - 1 - ln x = _EXCESS_BITS ln 2`.
WORTH_SENDING = 2.09


def quantize(rng: np.random.Generator, values: Complex, noise: Real) -> Complex:
    """Round to a uniform grid, which leaves an independent error with the power `noise`.

    The sender adds a dither before it rounds, and the receiver subtracts it.
    """
    step = np.sqrt(6 * noise)
    dither = rng.random((*values.shape, 2)).view(np.complex128)[..., 0]
    return step * (np.round(values / step + dither) - dither)


def channel_error(signal: Any, sample_noise: Any, symbols: int) -> Any:
    """The error to leave in each entry of a row's channel, whose powers add up to `signal`.

    With it, one more bit on an entry raises the row's SNR as much as one more on a sample.
    """
    return sample_noise / symbols * signal / (1 + signal)


_channel_error = kernel(channel_error)


@kernel
def row_cost(powers: Real, sample_noise: float, symbols: int) -> tuple[float, float]:
    """A row's bits, and the share of its SNR that is left, for the powers `[K]` of its channel."""
    signal = 0.0
    for entry in powers:
        signal += entry
    error = _channel_error(signal, sample_noise, symbols)
    bits, missed = symbols * (math.log2(1 + (1 + signal) / sample_noise) + _EXCESS_BITS), 0.0
    for entry in powers:
        if entry > WORTH_SENDING * error:
            bits += math.log2(entry / error) + _EXCESS_BITS
            missed += error
        else:
            missed += entry
    return bits, (1 - missed / signal) / (1 + sample_noise + missed)
