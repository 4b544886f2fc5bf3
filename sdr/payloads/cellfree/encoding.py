"""An AP's statistics as lanes, wherever they came from."""

from dsp.arrays import Complex, Real
from dsp.moments import Moments
from dsp.schemes import Scales, Scheme
from dsp.statistics import Sums
from sdr.control.messages import PowerAllocation


def encode_statistics(
    scheme: Scheme, sums: Sums, moments: Moments, allocation: PowerAllocation
) -> tuple[Complex, Real]:
    """What `PayloadSource.encode` returns. The `moments` are those that the CPU was told."""
    scales = Scales(**allocation.scales)
    lanes = scheme.encode(sums, moments, scales, allocation.power_factors)
    return lanes, scheme.stream_energy(moments, scales)
