"""The symbols around a sum, which the frame loop reads itself: the roll call and the probes."""

from typing import NamedTuple

import numpy as np

from dsp.arrays import Complex
from dsp.interference import guard_powers
from dsp.precoding import combine
from sdr.phy.layout import Layout


class Overhead(NamedTuple):
    """Combined and demodulated, as `[S, symbols, used]`."""

    marks: tuple[Complex, Complex]
    """The opening roll call and the closing one."""
    guard_powers: tuple[float, float]
    """The mean power of the unused subcarriers in each."""
    probes: Complex


def demodulate_overhead(
    layout: Layout, samples: Complex, combiner: Complex, probes: int
) -> Overhead:
    """From a capture that ends with the uplink, and has this many `probes`."""
    start, count = samples.shape[1] - layout.uplink_samples, layout.roll_call.symbols
    opening = samples[:, start - layout.roll_call.samples : start]
    end = start + layout.service_start + probes * layout.probe_samples
    together = np.concatenate([opening, samples[:, start + layout.sum_samples : end]], axis=1)
    spectra = layout.ofdm.spectra(combine(combiner, together))
    grid, guard = layout.ofdm.used_bins(spectra), guard_powers(layout.ofdm, spectra).tolist()
    return Overhead(
        (grid[:, :count], grid[:, count : 2 * count]),
        (sum(guard[:count]) / count, sum(guard[count : 2 * count]) / count),
        grid[:, 2 * count :],
    )


def warm_up_overhead(layout: Layout) -> None:
    """Load the kernels that read these symbols."""
    silence = np.zeros((1, layout.opening + layout.uplink_samples), np.complex64)
    heard = demodulate_overhead(layout, silence, np.ones((layout.streams, 1), np.complex64), 0)
    layout.roll_call.read(0, heard.marks[0], 0.0, 1.0, 0.0)
