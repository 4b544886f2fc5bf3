"""An AP's precoder, from its downlink and calibration. The CPU uses it to predict an AP's power."""

import cmath

from dsp.arrays import Complex, Real
from dsp.ofdm import Ofdm
from dsp.shaping import band_precoder
from sdr.control.messages import Alignment, Trim

_DEEPEST_FADE = 30.0  # a subcarrier may cost this many times the median


def precoder_for(
    ofdm: Ofdm, downlink: Complex, alignment: Alignment, combiner: Complex, trim: Trim
) -> tuple[Complex, Real]:
    """`W [N, S, used]`, and the mean power `[S]` that it spends on each stream."""
    ratios = alignment.cpu_ratios, downlink, alignment.ap_ratios
    precoder, gains = band_precoder(combiner, *ratios, _DEEPEST_FADE)
    precoder *= ofdm.delay(trim.delay_samples) * cmath.rect(trim.gain, trim.phase_rad)
    return precoder, gains * trim.gain**2
