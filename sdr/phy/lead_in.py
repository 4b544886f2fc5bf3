"""The silence that opens every burst, while the transmitter's gain and phase settle."""

import numpy as np

from dsp.arrays import Complex
from sdr.config import Testbed
from sdr.radio import Radio


def lead_in_samples(testbed: Testbed) -> int:
    return round(testbed.frame.lead_in_s * testbed.radio.sample_rate_hz)


def transmit_settled(radio: Radio, samples: Complex, ticks: int, lead_in: int) -> int:
    """Send `samples` at `ticks`. Returns the tick at which the burst begins, which names it."""
    burst = np.zeros((len(samples), lead_in + samples.shape[1]), np.complex64)
    burst[:, lead_in:] = samples
    radio.transmit(burst, ticks - lead_in)
    return ticks - lead_in
