"""What a detector gives."""

from dataclasses import dataclass

from dsp.arrays import Complex, Integer, Real


@dataclass(frozen=True)
class Detection:
    """Decisions and unbiased linear estimates, both `[..., K, T]`.

    `bounded` counts the vectors whose search stopped at `max_nodes`, with the best found so far.
    """

    labels: Integer
    symbols: Complex
    bounded: int


@dataclass(frozen=True)
class SoftDetection:
    """`ln P(1)/P(0)`, `[..., K, T, bits]`, and how many searches stopped at `max_nodes`."""

    llrs: Real
    bounded: int
