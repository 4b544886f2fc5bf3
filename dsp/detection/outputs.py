"""What a detector gives."""

from dataclasses import dataclass

from dsp.arrays import Complex, Integer, Real


@dataclass(frozen=True)
class Detection:
    """A detector's hard decisions."""

    labels: Integer
    """The decided symbols, `[..., K, T]`, as indices into the constellation's `points`."""
    symbols: Complex
    """Unbiased linear estimates of the symbols, `[..., K, T]`."""
    bounded: int
    """How many searches stopped at `max_nodes`, and gave the best vector found so far."""


@dataclass(frozen=True)
class SoftDetection:
    """A detector's soft output."""

    llrs: Real
    """Each bit's log-likelihood ratio `ln P(1)/P(0)`, `[..., K, T, bits]`."""
    bounded: int
    """How many searches stopped at `max_nodes`, so that their LLRs are approximate."""
