"""Decibels. Power in dBm converts to and from milliwatts."""

import math

_FLOOR = 1e-30


def from_db(level_db: float) -> float:
    """The power ratio for a level in dB.

    >>> from_db(20)
    100.0
    """
    return 10 ** (level_db / 10)


def to_db(ratio: float) -> float:
    """A power ratio in dB, no lower than -300 so that zero stays printable.

    >>> to_db(0.0)
    -300.0
    """
    return 10 * math.log10(_FLOOR if ratio < _FLOOR else ratio)
