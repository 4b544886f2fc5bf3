"""An AP's precoder, from its downlink and calibration. The CPU uses it to predict an AP's power."""

import cmath
from typing import NamedTuple

from dsp.arrays import Complex
from dsp.ofdm import Ofdm
from dsp.reciprocity import expand
from dsp.shaping import Precoder, band_precoder
from dsp.units import from_db
from sdr.control.messages import Alignment, Trim

POWER_MARGIN = from_db(-0.2)
"""A precoder may grow this much after its report."""
LOUDEST = from_db(-15)
"""On one stream at the CPU's converter."""

_DEEPEST_FADE = 30.0  # a subcarrier may cost this many times the median


class Ratios(NamedTuple):
    """An alignment's, on every subcarrier."""

    cpu: Complex
    ap: Complex

    @staticmethod
    def of(alignment: Alignment, ofdm: Ofdm) -> "Ratios":
        return Ratios(
            *(expand(part, ofdm.used) for part in (alignment.cpu_ratios, alignment.ap_ratios))
        )


def precoder_for(
    ofdm: Ofdm,
    downlink: Complex,
    ratios: Ratios,
    combiner: Complex,
    trim: Trim,
    frame: int,
    error: float = 0.0,
) -> Precoder:
    """`error` is the downlink's, relative to its power."""
    turn = ofdm.delay(trim.delay_samples, cmath.rect(trim.gain, trim.phase_at(frame)))
    chain = combiner, ratios.cpu, downlink, ratios.ap
    weights, gains, sensitivity = band_precoder(*chain, _DEEPEST_FADE, error, turn)
    return Precoder(weights, gains * trim.gain**2, sensitivity)
