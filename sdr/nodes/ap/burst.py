"""What an AP sends for the sum: the common pilot, its statistics, and perhaps a probe."""

import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.moments import Moments
from dsp.ofdm import Offsets
from dsp.power import power_report
from dsp.schemes import Scales
from dsp.shaping import apply_precoder, cancel_mixer_image
from dsp.statistics import Sums
from sdr.control.messages import UplinkGrant
from sdr.phy.layout import Layout


def uplink_burst(
    layout: Layout,
    sums: Sums,
    moments: Moments,
    order: UplinkGrant,
    precoder: Complex,
    cost: Real,
    offsets: Offsets,
) -> Complex:
    """`[N, samples]`. The `offsets` make this AP's carrier and clock seem the CPU's own."""
    scheme, pilots, share, probe = layout.scheme, layout.pilots, order.share, order.probe
    assert share
    scales = Scales(share.row_scales, share.column_scales)
    symbols = layout.sum_symbols + (0 if probe is None else (probe.slot + 1) * pilots.symbols)
    grid = np.empty((layout.streams, symbols, layout.ofdm.used), np.complex64)
    grid[:, : pilots.symbols] = pilots.grid * share.pilot_amplitude
    lanes = scheme.encode(sums, moments, scales, share.power_factors)
    layout.place(lanes, grid)
    loudest = share.pilot_amplitude
    if probe is not None:
        grid[:, layout.sum_symbols :] = 0
        grid[:, -pilots.symbols :] = pilots.grid * probe.amplitude
        loudest = max(loudest, probe.amplitude)

    # The CPU's factors rest on an older report. Whatever it orders, the limit is the AP's to keep.
    phases = power_report(scheme.stream_energy(moments, scales), cost) * share.power_factors
    spent = max(*phases.tolist(), loudest**2 * float(cost.sum()))
    precoder = precoder / math.sqrt(spent) if spent > 1 else precoder
    samples = layout.ofdm.modulate(apply_precoder(precoder, grid, order.trim.image), offsets)
    if order.trim.turning_image is not None:
        central = precoder[..., layout.ofdm.used // 2]
        cancel_mixer_image(order.trim.turning_image, central, samples)
    return samples
