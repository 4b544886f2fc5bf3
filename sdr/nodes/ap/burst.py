"""What an AP sends for the sum: the common pilot, its payload, and perhaps a probe."""

import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.ofdm import Offsets
from dsp.power import power_report
from dsp.shaping import apply_precoder, cancel_mixer_image
from sdr.control.messages import UplinkGrant
from sdr.nodes.ap.precoding import BurstPrecoders
from sdr.phy.layout import Layout


def uplink_burst(
    layout: Layout,
    lanes: Complex,
    stream_energy: Real,
    grant: UplinkGrant,
    precoders: BurstPrecoders,
    budget: float,
    offsets: Offsets,
) -> tuple[Complex, float]:
    """`[N, samples]`. The `offsets` make this AP's carrier and clock seem the CPU's own."""
    pilots, allocation, probe = layout.pilots, grant.allocation, grant.probe
    assert allocation
    symbols = layout.sum_symbols + (0 if probe is None else (probe.slot + 1) * pilots.symbols)
    grid = np.empty((layout.streams, symbols, layout.ofdm.used), np.complex64)
    grid[:, : pilots.symbols] = pilots.grid * allocation.pilot_amplitude
    layout.place(lanes, grid)
    if probe is not None:
        grid[:, layout.sum_symbols :] = 0
        grid[:, -pilots.symbols :] = pilots.grid * probe.amplitude

    def spent() -> float:
        phases = power_report(stream_energy, precoders.gains) * allocation.power_factors
        pilot = allocation.pilot_amplitude**2 * float(precoders.gains.sum())
        return max(*phases.tolist(), pilot) / budget

    # The CPU's factors come from an older report, so the AP checks its own power limit.
    loading = 1e-3
    while precoders.moving and spent() > 1 and loading < 1:
        precoders.load(loading)
        loading *= 3
    if (excess := spent()) > 1:
        precoders.scale(excess**-0.5)
    else:
        excess = 1
    probe_amplitude = 0.0
    if probe is not None:
        probe_amplitude = min(probe.amplitude, math.sqrt(budget * excess / precoders.probe_gain))
        grid[:, -pilots.symbols :] = pilots.grid * probe_amplitude
    samples = layout.ofdm.modulate(precoders.apply(grid, grant.trim.image), offsets)
    if grant.trim.turning_image is not None:
        cancel_mixer_image(grant.trim.turning_image, precoders.central, samples)
    return samples, probe_amplitude / math.sqrt(excess)
