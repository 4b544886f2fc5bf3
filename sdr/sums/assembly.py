"""One round's sum, as its parts come in."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real, power
from dsp.units import to_db
from sdr.control.messages import Offer, Part
from sdr.payloads.vectors.partition import Partition, amplitude

_MOST_TRIES = 3  # for a part that arrives, but poorly
_LEAST_SIGNAL = 0.1  # of the error. A fainter sum cannot be told from none.


@dataclass(frozen=True, eq=False)
class VectorSum:
    """The sum of one round's arrays, as the CPU received it."""

    sum: NDArray[Any]
    """The sum, in the arrays' shape, as `float64`, or `complex128` if they are complex."""
    contributors: tuple[int, ...]
    """The ids of the APs whose arrays it holds. Each is in all of it."""
    air_time_s: float
    """The time from the round's first frame to its last, with all that had to be sent again."""
    error_db: float
    """The CPU's own estimate of the NMSE. It is `-inf` if all arrays were zero."""
    missing: tuple[int, ...]
    """The ids of the testbed's other APs."""
    round: int
    """The round's number, counted from 0."""


class Assembly:
    """For one set of contributors. If that changes, the round starts again with a new assembly."""

    def __init__(self, offers: Mapping[int, Offer], room: int) -> None:
        self.offers, self.contributors = dict(offers), tuple(sorted(offers))
        first = offers[self.contributors[0]]
        self.round = first.round
        self._partition = partition = Partition(first.shape, first.is_complex, room)
        self._levels = list(zip(*(offers[ap].levels for ap in self.contributors), strict=True))
        self._units = tuple(
            max((level for level in levels if level is not None), default=None)
            for levels in self._levels
        )
        self._parts = np.zeros((partition.parts, partition.width), np.complex64)
        self._errors = np.zeros(partition.parts)
        self._poor_tries: dict[int, int] = {}
        # Where all APs have only zeros, the sum is known.
        sections = zip(partition.sections, self._units, strict=True)
        self._unsent = deque(part for each, unit in sections if unit is not None for part in each)
        self.lacking = len(self._unsent)
        """How many parts have not come in yet."""

    @property
    def width(self) -> int:
        return self._partition.width

    def next_part(self) -> tuple[Part, Real] | None:
        """With each contributor's amplitude in it. None while all that is left is on its way."""
        if not self._unsent:
            return None
        section = self._partition.section_of(index := self._unsent.popleft())
        unit = self._units[section]
        assert unit is not None
        amplitudes = np.array([amplitude(level, unit) for level in self._levels[section]])
        return Part(self.round, index, unit), amplitudes

    def repeat(self, index: int) -> None:
        self._unsent.appendleft(index)

    def take(self, index: int, values: Complex, error: float, is_poor: bool) -> None:
        """A poor part is asked for again, and the best of its tries is kept."""
        tries = self._poor_tries.pop(index, 0)
        if not tries or error < self._errors[index]:
            self._parts[index], self._errors[index] = values, error
        if is_poor and tries + 1 < _MOST_TRIES:
            self._poor_tries[index] = tries + 1
            self.repeat(index)
        else:
            self.lacking -= 1

    def result(self, air_time_s: float, aps: int) -> VectorSum:
        missing = tuple(ap for ap in range(1, aps + 1) if ap not in self.offers)
        total = self._partition.join(self._parts, self._units)
        return VectorSum(
            total, self.contributors, air_time_s, self._error_db(), missing, self.round
        )

    def _error_db(self) -> float:
        known = [unit for unit in self._units if unit is not None]
        if not known:
            return -math.inf
        error = received = 0.0
        for section, unit in zip(self._partition.sections, self._units, strict=True):
            parts, weight = slice(section.start, section.stop), amplitude(unit, max(known)) ** 2
            error += weight * self.width * float(self._errors[parts].sum())
            received += weight * float(power(self._parts[parts]).sum(dtype=float))
        return to_db(error / (max(received - error, _LEAST_SIGNAL * error) or 1))
