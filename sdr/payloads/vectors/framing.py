"""One part of an array in one frame, with the check values from which the CPU learns its error.

Each AP adds known values at the level of its part, and spreads them with the rest, so that they
meet the same errors whatever their cause. Some are the AP's own, and add up as unlike arrays do.
The others are the same at every AP, and add up as equal arrays do.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsp.arrays import Complex, Real, power
from dsp.sequences import known_fractions, known_phasors
from dsp.spreading import despread, spread
from sdr.errors import InputError
from sdr.phy.layout import Layout

_CHECKS = 48  # of each kind. They give a frame's error to about 0.6 dB.
_FEWEST_CHECKS, _MOST_SHARE = 4, 12
_MOST_GAIN_ERROR = 0.3


class Unpacked(NamedTuple):
    values: Complex
    error: float
    """The variance of their error."""
    likeness: float
    """Their power, over the APs' powers added up."""


class Framing:
    def __init__(self, layout: Layout) -> None:
        self._shape, self.cells = layout.payload_shape, math.prod(layout.payload_shape)
        self._checks = min(_CHECKS, self.cells // _MOST_SHARE)
        if self._checks < _FEWEST_CHECKS:
            raise InputError(
                f"a frame holds only {self.cells} values in each layer; raise frame.data_symbols "
                "or frame.subcarriers, or lower ota.layers"
            )
        self.room = self.cells - 2 * self._checks
        """The most complex values in a part."""
        self._common = _known("common checks", self._checks)
        # Unshuffled, an error that varies slowly over the frame would leak a value into its
        # neighbours, and the check values would not stand for the rest.
        self._order = np.argsort(known_fractions("shuffle", self.cells), kind="stable")
        self._back = np.argsort(self._order)

    def filler(self, ap: int) -> Complex:
        """What an AP sends between rounds, so that it stays trimmed and its error stays known."""
        return _known(f"filler {ap}", self.room)

    def pack(self, ap: int, part: Complex) -> Complex:
        """Lanes with the part's own mean power. A short part is spread over the whole frame."""
        spare = np.zeros(self.room - len(part), np.complex64)
        cells = np.concatenate([self._own(ap), self._common, part, spare]) * self._gain(len(part))
        return spread(cells)[self._order].reshape(self._shape)

    def unpack(self, lanes: Complex, width: int, aps: Sequence[int], amplitudes: Real) -> Unpacked:
        """The sum of parts that these APs sent so loudly, less the gain error that all share."""
        checks, total = self._checks, float(amplitudes.sum())
        cells = despread(lanes.ravel()[self._back])[: 2 * checks + width] / self._gain(width)
        own, common, values = np.split(cells, [checks, 2 * checks])
        gain = complex(np.vdot(self._common, common.astype(complex))) / (checks * total)
        if abs(gain - 1) < _MOST_GAIN_ERROR:
            cells /= gain
        unlike = float(power(own - amplitudes @ np.array([self._own(ap) for ap in aps])).mean())
        # The gain's fit hides one check value's error, and adds as much to equal arrays.
        equal = float(power(common - total * self._common).mean()) * (checks + 1) / (checks - 1)
        sent = float(amplitudes @ amplitudes)
        most = total**2 / sent
        likeness = min(max(float(power(values).mean(dtype=float)) / sent, 1.0), most)
        share = (likeness - 1) / (most - 1) if most > 1.01 else 0.5
        return Unpacked(values, unlike + share * (equal - unlike), likeness)

    def frame_likeness(self, likeness: float, width: int, amplitudes: Real) -> float:
        """That of a whole frame, check values included, whose part has this `likeness`."""
        most = float(amplitudes.sum() ** 2 / (amplitudes @ amplitudes))
        return (width * min(likeness, most) + self._checks * (1 + most)) / (
            width + 2 * self._checks
        )

    def _gain(self, width: int) -> float:
        return math.sqrt(self.cells / (2 * self._checks + width))

    def _own(self, ap: int) -> Complex:
        return _known(f"checks {ap}", self._checks)


_known = lru_cache(maxsize=2100)(known_phasors)
