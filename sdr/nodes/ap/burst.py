"""What an AP sends for the sum: the common pilot, its payload, and perhaps a probe."""

import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.ofdm import Offsets
from dsp.power import power_report
from dsp.shaping import apply_precoder, cancel_mixer_image
from sdr.control.messages import UplinkGrant
from sdr.phy.layout import Layout


def uplink_burst(
    layout: Layout,
    lanes: Complex,
    stream_energy: Real,
    grant: UplinkGrant,
    precoder: Complex,
    cost: Real,
    offsets: Offsets,
) -> Complex:
    """`[N, samples]`. The `offsets` make this AP's carrier and clock seem the CPU's own."""
    pilots, allocation, probe = layout.pilots, grant.allocation, grant.probe
    assert allocation
    symbols = layout.sum_symbols + (0 if probe is None else (probe.slot + 1) * pilots.symbols)
    grid = np.empty((layout.streams, symbols, layout.ofdm.used), np.complex64)
    grid[:, : pilots.symbols] = pilots.grid * allocation.pilot_amplitude
    layout.place(lanes, grid)
    loudest = allocation.pilot_amplitude
    if probe is not None:
        grid[:, layout.sum_symbols :] = 0
        grid[:, -pilots.symbols :] = pilots.grid * probe.amplitude
        loudest = max(loudest, probe.amplitude)

    # The CPU's factors come from an older report, so the AP checks its own power limit.
    phases = power_report(stream_energy, cost) * allocation.power_factors
    spent = max(*phases.tolist(), loudest**2 * float(cost.sum()))
    precoder = precoder / math.sqrt(spent) if spent > 1 else precoder
    samples = layout.ofdm.modulate(apply_precoder(precoder, grid, grant.trim.image), offsets)
    if grant.trim.turning_image is not None:
        central = precoder[..., layout.ofdm.used // 2]
        cancel_mixer_image(grant.trim.turning_image, central, samples)
    return samples
