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
    "clipping": "clipping",
    "images": "IQ images",
    "distortion": "distortion",
}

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
    # The APs' signals add partly in amplitude, but the errors of their precoders only in power.
    errors = {
        "phase": aps.phase * frames.incoherent_share,
        "timing": aps.timing * frames.incoherent_share,
        "leakage": aps.leakage * frames.incoherent_share,
        "clipping": aps.clipping + aps.beacon_clipping,
        "images": aps.images,
        "distortion": aps.distortion,
    }
    parts = {name: np.nan_to_num(error) * weights / weights.sum() for name, error in errors.items()}
    terms = {"noise": frames.noise} | {name: float(part.sum()) for name, part in parts.items()}
    terms["clipping"] += frames.clipping
    # To find the culprit, use the raw phase errors, since one AP's error also shifts the mean that
    # the others' are measured against.
    parts["phase"] = np.nan_to_num(aps.phase_squared) * weights
    measured = weights > 0
    return Budget(terms, {name: _culprit(part, measured) for name, part in parts.items()})


def _culprit(parts: Real, measured: NDArray[np.bool_]) -> int | None:
    worst = int(parts.argmax())
    others = np.delete(parts, worst)[np.delete(measured, worst)]
    if others.size and parts[worst] > max(others.sum(), _STANDS_OUT * np.median(others)):
        return worst + 1
    return None
