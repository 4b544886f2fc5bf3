"""What an AP sends for the sum: its marks, the common pilot, its payload, and perhaps a probe."""

import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import Complex, Real
from dsp.channel_estimation import energy
from dsp.layers import WRAPPED_POWER
from dsp.ofdm import Offsets
from dsp.shaping import cancel_mixer_image
from sdr.control.messages import ImageTrim, PowerAllocation
from sdr.control.numbers import single
from sdr.nodes.ap.precoding import BurstPrecoders
from sdr.nodes.precoder import LOUDEST
from sdr.phy.layers import add_layers
from sdr.phy.layout import Layout


class Probe(NamedTuple):
    slot: int
    power: float
    """The most that it may take."""


def uplink_burst(
    layout: Layout,
    ap: int,
    marks: Complex,
    encoded: tuple[Complex, Real],
    allocation: PowerAllocation,
    probe: Probe | None,
    precoders: BurstPrecoders,
    images: ImageTrim,
    budget: float,
    offsets: Offsets,
) -> tuple[Complex, float]:
    """`[N, samples]` that open with the lead-in, and the probe's amplitude.

    The `offsets` make this AP's carrier and clock seem the CPU's own.
    """
    pilots, (lanes, stream_energy), first = layout.pilots, encoded, layout.roll_call.symbols
    end = first + layout.sum_symbols
    ends = slice(first), slice(end, end + first)
    symbols = end + first + (0 if probe is None else (probe.slot + 1) * pilots.symbols)
    grid = np.empty((layout.streams, symbols, layout.ofdm.used), np.complex64)
    grid[:, first : first + pilots.symbols] = pilots.grid * allocation.pilot_amplitude
    if allocation.layers is not None:
        lanes = add_layers(layout, lanes, ap, allocation.layers[0], allocation.layers[1:])
    layout.place(lanes, grid, first)
    marks = marks * allocation.roll_call_amplitude
    grid[:, ends[0]], grid[:, ends[1]] = marks[0], marks[1]

    # The CPU's factors come from an older report, so the AP checks its own power limit.
    while (power := _power(stream_energy, allocation, precoders.gains)) > budget:
        if not precoders.save_power():
            grid[:, first:end] *= math.sqrt(budget / power)
            break
    amplitude = 0.0
    if probe is not None:
        amplitude = single(math.sqrt(min(probe.power / precoders.probe_gain, LOUDEST)))
        grid[:, end + first :] = 0
        grid[:, -pilots.symbols :] = pilots.grid * amplitude

    precoded = precoders.apply(grid, images.image)
    for part in ends:  # A few subcarriers can cost far more than the band's mean.
        if (power := energy(precoded[:, part]) / (first * layout.ofdm.used)) > budget:
            precoded[:, part] *= math.sqrt(budget / power)
    samples = layout.ofdm.modulate(precoded, offsets, layout.opening - layout.roll_call.samples)
    if images.turning_image is not None:
        cancel_mixer_image(images.turning_image, precoders.central, samples)
    return samples, amplitude


def _power(stream_energy: Real, allocation: PowerAllocation, gains: Real) -> float:
    """That of the loudest part of the sum: a phase of the payload, a layer, or the pilot."""
    phases = stream_energy.dot(gains) * allocation.power_factors
    layer = 0.0 if allocation.layers is None else WRAPPED_POWER * allocation.layers[0] ** 2
    return float(
        max(*phases.tolist(), max(layer, allocation.pilot_amplitude**2) * sum(gains.tolist()))
    )
