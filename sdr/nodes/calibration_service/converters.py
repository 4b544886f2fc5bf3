"""Samples as they are at a radio's converters.

Where an LO misses the carrier, the driver makes up the rest. Image and leakage belong to the LO,
so against the carrier they turn, from a phase that no restart repeats.
"""

import numpy as np

from dsp.arrays import Complex
from sdr.drivers.nco import Nco
from sdr.radio import Radio


class Converters:
    """One side of a radio. Both methods give the samples themselves if there is no shift."""

    def __init__(self, shortfalls_hz: tuple[float, ...], rate_hz: float) -> None:
        self._up = Nco(shortfalls_hz, rate_hz)
        self._down = Nco([-hz for hz in shortfalls_hz], rate_hz)

    def inside(self, samples: Complex, start_ticks: int) -> Complex:
        return _shifted(self._up, samples, start_ticks)

    def outside(self, samples: Complex, start_ticks: int) -> Complex:
        return _shifted(self._down, samples, start_ticks)


def converters_of(radio: Radio) -> tuple[Converters, Converters]:
    """The transmit side's and the receive side's."""
    tx, rx = (Converters(side, radio.settings.sample_rate_hz) for side in radio._lo_shortfalls_hz)
    return tx, rx


def _shifted(nco: Nco, samples: Complex, start_ticks: int) -> Complex:
    if nco.active:
        samples = np.array(samples, np.complex64)
        nco.shift(samples, start_ticks)
    return samples
