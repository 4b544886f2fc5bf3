"""What the letters of `access.axes` make of an array, and whether that fits the config."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdr.array_files.stored import Stored
from sdr.config import Testbed


@dataclass(frozen=True)
class Sizes:
    """What the config expects."""

    antennas: tuple[int, ...]
    users: int

    @classmethod
    def of(cls, testbed: Testbed) -> "Sizes":
        return cls(tuple(testbed.ap_antennas), testbed.access.users)

    @property
    def present(self) -> NDArray[np.bool_]:
        """`[L, N]`: which antennas exist, where N is the most that any AP has."""
        return np.arange(max(self.antennas)) < np.array(self.antennas)[:, None]

    def expected(self, axes: str) -> dict[str, int]:
        """The expected size of each kind of axis. Without an L axis, N spans all APs' antennas."""
        if "L" not in axes:
            return {"L": 1, "N": sum(self.antennas), "K": self.users}
        return {"L": len(self.antennas), "N": max(self.antennas), "K": self.users}

    def fit(self, stored: Stored, axes: str) -> bool:
        letters = letters_for(stored, axes)
        return letters is not None and found_sizes(stored, letters) == self.expected(axes)


def letters_for(stored: Stored, axes: str) -> str | None:
    """One letter for each axis that the array has, or None if `axes` cannot describe it.

    A real array needs an axis C, which may be left unsaid if it is the last.
    """
    shape = stored.seen_shape
    if not stored.is_complex and "C" not in axes:
        axes += "C"
    if len(axes) < len(shape) or (len(axes) > len(shape) and not stored.matlab):
        return None
    if "C" in axes and (stored.is_complex or shape[axes.index("C") :][:1] != (2,)):
        return None
    return axes[: len(shape)]


def found_sizes(stored: Stored, letters: str) -> dict[str, int]:
    return {kind: size_along(stored, letters, kind) for kind in "LNK"}


def size_along(stored: Stored, letters: str, kinds: str) -> int:
    return math.prod(stored.seen_shape[axis] for axis in axes_of(letters, kinds))


def axes_of(letters: str, kinds: str) -> list[int]:
    """The axes of each of these kinds in turn."""
    return [axis for kind in kinds for axis, letter in enumerate(letters) if letter == kind]


def block_axes(letters: str) -> list[int]:
    """The axes of blocks, from the one that counts slowest to the fastest."""
    return axes_of(letters, "BS") + axes_of(letters, "F")[::-1]
