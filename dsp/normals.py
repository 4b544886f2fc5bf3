"""The Gaussian values that `Generator.standard_normal` draws, up to rounding, only faster.

NumPy uses Marsaglia and Tsang's ziggurat, and calls its bit generator through a pointer for each
value. For SFC64, which Monte Carlo runs use, the kernel here keeps that generator in registers.
"""

import math

import numpy as np

from dsp.arrays import Integer, Real
from dsp.compiled import kernel

# The ziggurat covers the density with strips of equal area. The lowest includes the tail.
_STRIPS = 256
_TAIL = 3.6541528853610088
_AREA = _TAIL * math.exp(-(_TAIL**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))

_State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


def fill_normal(rng: np.random.Generator, values: Real, deviation: float) -> None:
    """Fill the flat array `values` with `deviation * rng.standard_normal(len(values))`."""
    source = rng.bit_generator
    with source.lock:
        if type(source) is np.random.SFC64:
            state = source.state
            _fill_from_sfc64(state["state"]["state"], values, deviation)
            source.state = state
        else:
            _fill_from_any(rng, values, deviation)


def _ziggurat() -> tuple[Real, Integer, Real]:
    """Each strip's width for each step of 52 random bits, its steps under the curve, and its floor.

    Strip 0 is the lowest, and the others run from the top down. The widths come twice, the second
    time with a negative sign.
    """
    edges = np.zeros(_STRIPS)
    edges[-1] = _TAIL
    for strip in range(_STRIPS - 1, 1, -1):
        ceiling = math.exp(-(edges[strip] ** 2) / 2) + _AREA / edges[strip]
        edges[strip - 1] = math.sqrt(-2 * math.log(ceiling))
    floors = np.exp(-(edges**2) / 2)
    steps = np.append(_AREA / floors[-1], edges[1:]) / 2**52
    return np.append(steps, -steps), (np.roll(edges, 1) / steps).astype(np.int64), floors


_STEPS, _INSIDE, _FLOORS = _ziggurat()


@kernel
def _fill_from_any(rng: np.random.Generator, values: Real, deviation: float) -> None:
    for index in range(len(values)):
        values[index] = rng.standard_normal() * deviation


@kernel
def _sfc64(state: _State) -> tuple[np.uint64, _State]:
    """The next 64 random bits, and the state after them."""
    a, b, c, count = state
    bits, turned = a + b + count, c << np.uint64(24) | c >> np.uint64(40)
    after = b ^ b >> np.uint64(11), c + (c << np.uint64(3)), turned + bits, count + np.uint64(1)
    return bits, after


@kernel
def _uniform(state: _State) -> tuple[float, _State]:
    bits, state = _sfc64(state)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53, state


@kernel
def _tail(state: _State) -> tuple[float, _State]:
    """A Gaussian value, given that it lies beyond `_TAIL`."""
    while True:
        first, state = _uniform(state)
        second, state = _uniform(state)
        beyond = -math.log1p(-first) / _TAIL
        if -2 * math.log1p(-second) > beyond * beyond:
            return _TAIL + beyond, state


@kernel
def _fill_from_sfc64(words: Integer, values: Real, deviation: float) -> None:
    state, done = (words[0], words[1], words[2], words[3]), 0
    while done < len(values):
        # Nearly every draw lies wholly under the curve. This loop calls nothing, to stay tight.
        for index in range(done, len(values)):
            bits, state = _sfc64(state)
            strip, size = np.int64(bits) & 0xFF, np.int64(bits) >> 9 & 2**52 - 1
            value = size * _STEPS[np.int64(bits) & 0x1FF]
            if size >= _INSIDE[strip]:
                break
            values[np.uint64(index)] = value * deviation
        else:
            break
        if strip:
            share, state = _uniform(state)
            height = _FLOORS[strip] + share * (_FLOORS[strip - 1] - _FLOORS[strip])
            accepted = height < math.exp(-value * value / 2)
        else:
            value, state = _tail(state)
            value, accepted = -value if size & 0x100 else value, True
        values[index], done = value * deviation, index + accepted
    words[0], words[1], words[2], words[3] = state
