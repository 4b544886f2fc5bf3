"""The error budget: the matched filter's NMSE, as a sum of what causes it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Real
from sdr.monitoring.health.tally import PerAp, PerFrame

TERMS = {
    "noise": "noise",
    "phase": "phase error",
    "timing": "timing error",
    "leakage": "leakage between streams",
    "motion": "motion",
    "interference": "interference",
    "clipping": "clipping",
    "compression": "compression",
    "images": "IQ images",
    "distortion": "distortion",
}

_FORESEEN = 4.0  # Motion is blamed for up to this many times the error that an AP expected of it.
_STANDS_OUT = 4.0  # a culprit's error is this many times the median of the other APs'


@dataclass(frozen=True)
class Budget:
    terms: dict[str, float]
    """Error powers relative to the signal's power. Empty until a frame has been measured."""
    culprits: dict[str, int | None]
    """For each term, the AP that alone causes most of it."""

    @property
    def total(self) -> float:
        return sum(self.terms.values())

    @property
    def largest(self) -> str:
        return max(self.terms, key=self.terms.__getitem__)


def budget_of(aps: PerAp, frames: PerFrame) -> Budget:
    """Weight each AP by how often it was in the sum, since any may be nearest to a user."""
    weights = np.where(np.isnan(aps.phase), 0, aps.in_sum)
    if np.isnan(frames.noise) or not weights.sum() > 0:
        return Budget({}, {})
    of_precoder = aps.phase + aps.timing + aps.leakage + 1e-30
    moved = np.minimum(np.nan_to_num(_FORESEEN * aps.motion / of_precoder), 1) * (
        aps.doppler_hz > 0
    )
    # The APs' signals add partly in amplitude, but the errors of their precoders only in power.
    still = (1 - moved) * frames.incoherent_share
    errors = {
        "phase": aps.phase * still,
        "timing": aps.timing * still,
        "leakage": aps.leakage * still,
        "motion": of_precoder * moved * frames.incoherent_share,
        "compression": aps.compression,
        "clipping": aps.clipping + aps.beacon_clipping,
        "images": aps.images,
        "distortion": aps.distortion,
    }
    parts = {name: np.nan_to_num(error) * weights / weights.sum() for name, error in errors.items()}
    terms = {name: float(parts[name].sum()) if name in parts else 0.0 for name in TERMS}
    terms["noise"], terms["interference"] = frames.noise, float(np.nan_to_num(frames.interference))
    terms["clipping"] += frames.clipping
    # To find the culprit, use the raw phase errors, since one AP's error also shifts the mean that
    # the others' are measured against.
    parts["phase"] = np.nan_to_num(aps.phase_squared) * (1 - moved) * weights
    measured = weights > 0
    return Budget(terms, {name: _culprit(part, measured) for name, part in parts.items()})


def _culprit(parts: Real, measured: NDArray[np.bool_]) -> int | None:
    worst = int(parts.argmax())
    others = np.delete(parts, worst)[np.delete(measured, worst)]
    if others.size and parts[worst] > max(others.sum(), _STANDS_OUT * np.median(others)):
        return worst + 1
    return None
