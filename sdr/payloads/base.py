"""What a sum holds."""

from dataclasses import dataclass

from dsp.arrays import Complex, Real
from dsp.moments import Moments
from dsp.schemes import Scales


@dataclass(frozen=True)
class Contents:
    """What is in a frame's sum: with the samples, all that the receiver needs."""

    contributors: tuple[int, ...]
    combiner: Complex
    scales: Scales
    power_factors: Real
    pilot_amplitude: float
    total: Moments
    expected_noise: float = 0.0
    """On one stream and subcarrier: the CPU's own, and the distortion that the probes foretell."""
