"""What each routine finds out about a radio. Tuples hold one value for each antenna.

Nothing here depends on a carrier phase, since none outlasts a restart or a retune.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from dsp.arrays import Complex

MOST_ERROR = 0.6
"""Bound on each part of an image or offset. Within it, an image can always be undone."""

_Part = Annotated[float, Meta(ge=-MOST_ERROR, le=MOST_ERROR)]
_Number = Annotated[float, Meta(ge=-1e6, le=1e6)]
Finite = Annotated[float, Meta(ge=-1e300, le=1e300)]
"""The bounds keep NaN and infinity out of a message or a file."""
_Level = Annotated[float, Meta(ge=-300, le=300)]
Pairs = tuple[tuple[_Part, _Part], ...]
"""Complex numbers, as their real and imaginary parts."""


class _Result(Struct, frozen=True, tag_field="routine", tag=str.lower, forbid_unknown_fields=True):
    pass


class Gain(_Result, frozen=True):
    rx_gain_db: _Level
    backoff_db: Annotated[float, Meta(ge=0, le=300)]
    """The back-off needed from full scale, or 0 if the transmitter is linear at its limit."""
    noise_dbfs: tuple[_Level, ...]


class Dc(_Result, frozen=True):
    """Both offsets are complex amplitudes relative to full scale."""

    lo_leakage: Pairs
    dc_offset: Pairs


class Iq(_Result, frozen=True):
    """A chain turns x into `x + image * conj(x)`."""

    tx_image: Pairs
    rx_image: Pairs


class Latency(_Result, frozen=True):
    """Each chain's delay is relative to the mean of all transmit, or all receive, chains."""

    latency_samples: _Number
    tx_delay_samples: tuple[_Number, ...]
    rx_delay_samples: tuple[_Number, ...]


class Oscillator(_Result, frozen=True):
    offset_ppm: _Number
    against: Annotated[str, Meta(max_length=200)]
    """The serial of the CPU's radio."""


class Reciprocity(_Result, frozen=True):
    misfit_db: _Level
    ratio_db: tuple[_Level, ...]
    """Each antenna's ratio of transmit to receive gain, relative to the mean of the antennas."""


class Power(_Result, frozen=True):
    full_scale_dbm: _Level


Result = Gain | Dc | Iq | Latency | Oscillator | Reciprocity | Power


def routine_of(result: Result) -> str:
    return type(result).__name__.lower()


def to_pairs(values: Complex) -> Pairs:
    return tuple((round(z.real, 8), round(z.imag, 8)) for z in values.tolist())


def from_pairs(pairs: Pairs) -> Complex:
    return np.array([complex(*pair) for pair in pairs])
