"""The interface between the access link and the nodes.

Frames that carry statistics are counted by a `sequence` number, which skips start-up and stalls.
So a seed gives the same blocks however long the nodes took to find each other.
"""

from dataclasses import dataclass
from typing import Protocol

from dsp.arrays import Complex, Integer, Real
from dsp.moments import Moments


@dataclass(frozen=True)
class Blocks:
    """One AP's `H [blocks, N, K]` and `y [blocks, N, T]`, in units of its noise.

    If it estimates `H`, the noise includes what the estimate misses.
    """

    channels: Complex
    received: Complex


@dataclass(frozen=True)
class Sent:
    """The users' symbol labels `[blocks, K, T]` and, if coded, their information bits."""

    labels: Integer
    information: Integer | None


class Source(Protocol):
    @property
    def aps_m(self) -> Real | None:
        """`[L, 2]` positions, if they are known."""

    def users_m(self, sequence: int) -> Real | None:
        """`[K, 2]` positions, if they are known."""

    def moments(self, ap: int, sequence: int) -> Moments:
        """The long-term moments of this AP's statistics."""

    def blocks(self, ap: int, sequence: int) -> Blocks: ...

    def sent(self, sequence: int) -> Sent:
        """Ground truth, for scoring alone."""
