"""Cutting an array into parts of a frame each, and putting their sums together again.

Runs of parts form a few sections. Each section has a level of its own, so that a faint stretch of a
long array does not drown in the error of a loud one. Within a section the values are spread over
its parts, which so have about the same power.
"""

import math
from bisect import bisect_right
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, power
from dsp.spreading import despread, spread
from sdr.control.messages import LEVELS_AN_OCTAVE, MOST_SECTIONS

Levels = tuple[int | None, ...]
"""For each section, as in an `Offer`."""


def amplitude(level: int | None, unit: int) -> float:
    """Of a level, relative to a `unit` that is no lower."""
    return 0.0 if level is None else 2 ** ((level - unit) / LEVELS_AN_OCTAVE)


class Partition:
    """Of an array of this shape, for frames with `room` for so many complex values."""

    def __init__(self, shape: tuple[int, ...], is_complex: bool, room: int) -> None:
        self._shape, self._is_complex = shape, is_complex
        self._reals = math.prod(shape) * (1 + is_complex)
        self.parts = -(-self._reals // (2 * room))
        self.width = -(-self._reals // (2 * self.parts))
        """Complex values in each part. Real ones travel in pairs."""
        count = min(self.parts, MOST_SECTIONS)
        self._starts = [self.parts * section // count for section in range(count + 1)]
        self.sections = list(map(range, self._starts, self._starts[1:]))
        """The parts in each."""

    def section_of(self, part: int) -> int:
        return bisect_right(self._starts, part) - 1

    def cut(self, array: NDArray[Any]) -> tuple[Complex, Levels]:
        """Parts `[parts, width]` whose mean power is at most 1, and their sections' levels."""
        flat, levels = array.reshape(-1), list[int | None]()
        parts = np.zeros((self.parts, self.width), np.complex64)
        for section in self.sections:
            reals = np.zeros(2 * len(section) * self.width)
            values = reals.view(complex) if self._is_complex else reals
            given = flat[self._span(section)]
            values[: len(given)] = given
            if not (peak := max(reals.max(), -reals.min())):
                levels.append(None)
                continue
            # A power of two comes out first, as squares and single precision have little range.
            octaves = math.frexp(peak)[1]
            scaled = np.ldexp(reals, -octaves).astype(np.float32).view(np.complex64)
            mixed = spread(scaled.reshape(len(section), -1))
            loudest = float(power(mixed).mean(axis=1, dtype=float).max())
            level = math.ceil(LEVELS_AN_OCTAVE * math.log2(loudest) / 2)
            parts[section.start : section.stop] = mixed * amplitude(0, level)
            levels.append(level + LEVELS_AN_OCTAVE * octaves)
        return parts, tuple(levels)

    def join(self, parts: Complex, units: Levels) -> NDArray[Any]:
        """The inverse of `cut`, in double precision."""
        flat = np.zeros(math.prod(self._shape), complex if self._is_complex else float)
        for section, unit in zip(self.sections, units, strict=True):
            if unit is not None:
                octaves, rest = divmod(unit, LEVELS_AN_OCTAVE)
                values = despread(parts[section.start : section.stop]).astype(complex, order="C")
                reals = np.ldexp(values.view(float) * amplitude(rest, 0), octaves).ravel()
                wanted = flat[self._span(section)]
                wanted[:] = reals.view(flat.dtype)[: len(wanted)]
        return flat.reshape(self._shape)

    def _span(self, section: range) -> slice:
        values = self.width * (2 - self._is_complex)
        return slice(section.start * values, section.stop * values)
