"""An AP's precoder, from its downlink and calibration. The CPU uses it to predict an AP's power."""

import cmath

from dsp.arrays import Complex
from dsp.ofdm import Ofdm
from dsp.shaping import Precoder, band_precoder
from sdr.control.messages import Alignment, Trim

_DEEPEST_FADE = 30.0  # a subcarrier may cost this many times the median


def precoder_for(
    ofdm: Ofdm,
    downlink: Complex,
    alignment: Alignment,
    combiner: Complex,
    trim: Trim,
    error: float = 0.0,
) -> Precoder:
    """`error` is the downlink's, relative to its power."""
    ratios = alignment.cpu_ratios, downlink, alignment.ap_ratios
    weights, gains, sensitivity = band_precoder(combiner, *ratios, _DEEPEST_FADE, error)
    weights *= ofdm.delay(trim.delay_samples) * cmath.rect(trim.gain, trim.phase_rad)
    return Precoder(weights, gains * trim.gain**2, sensitivity)
