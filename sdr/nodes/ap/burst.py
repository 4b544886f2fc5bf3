"""What an AP sends for the sum: the common pilot, its payload, and perhaps a probe."""

import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.ofdm import Offsets
from dsp.power import power_report
from dsp.shaping import cancel_mixer_image
from sdr.control.messages import PowerAllocation, ProbeReport, UplinkGrant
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
) -> tuple[Complex, ProbeReport | None]:
    """`[N, samples]`. The `offsets` make this AP's carrier and clock seem the CPU's own."""
    pilots, allocation, probe = layout.pilots, grant.allocation, grant.probe
    assert allocation
    symbols = layout.sum_symbols + (0 if probe is None else (probe.slot + 1) * pilots.symbols)
    grid = np.empty((layout.streams, symbols, layout.ofdm.used), np.complex64)
    grid[:, : pilots.symbols] = pilots.grid * allocation.pilot_amplitude
    layout.place(lanes, grid)

    # The CPU's factors come from an older report, so the AP checks its own power limit.
    while (power := _power(stream_energy, allocation, precoders.gains)) > budget:
        if not precoders.save_power():
            grid[:, : layout.sum_symbols] *= math.sqrt(budget / power)
            break
    report = None
    if probe is not None:
        most = math.sqrt(budget / precoders.probe_gain)
        report = ProbeReport(min(probe.amplitude, most), precoders.sensitivity, precoders.motion)
        grid[:, layout.sum_symbols :] = 0
        grid[:, -pilots.symbols :] = pilots.grid * report.amplitude

    samples = layout.ofdm.modulate(precoders.apply(grid, grant.trim.image), offsets)
    if grant.trim.turning_image is not None:
        cancel_mixer_image(grant.trim.turning_image, precoders.central, samples)
    return samples, report


def _power(stream_energy: Real, allocation: PowerAllocation, gains: Real) -> float:
    """That of the loudest part of the sum: a phase of the payload, or the pilot."""
    phases = power_report(stream_energy, gains) * allocation.power_factors
    return float(max(*phases.tolist(), allocation.pilot_amplitude**2 * gains.sum()))
