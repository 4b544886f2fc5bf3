"""The detectors by name, with hard and with soft output."""

import math
import warnings

from dsp.arrays import Complex, Real
from dsp.detection.built_in import register_built_in
from dsp.detection.outputs import Detection, SoftDetection
from dsp.detection.registration import Detector
from dsp.modulation import Constellation
from dsp.registry import DETECTORS
from dsp.statistics import Sums

_MAX_NODES = 1_000_000

for _name in ("lmmse", "ls", "ml", "exact"):
    register_built_in(_name)


def detect(
    sums: Sums,
    snr: float,
    constellation: Constellation,
    detector: str = "lmmse",
    *,
    fronthaul_noise: bool = True,
    feedback_passes: int = 0,
    max_nodes: int = _MAX_NODES,
) -> Detection:
    """Decide `s` from `t = sqrt(snr) T s + noise`, for `T` `[..., K, K]` and `t` `[..., K, T]`.

    `detector` is "lmmse", "ls", "ml" (the most likely vector, by sphere decoder) or "exact" (each
    user's most likely symbol, by trying every vector). The last two report LMMSE's `symbols`.
    It may also be a name from `register_detector`.
    `fronthaul_noise=False` ignores the errors stated in `sums`, as the paper does. With
    `feedback_passes`, "lmmse" uses that many rounds of soft decisions to take those errors out.

    >>> import numpy as np
    >>> from dsp.modulation import qam
    >>> gramian = np.array([[2.0, 1.0], [1.0, 2.0]])
    >>> sums = Sums(gramian, 3 * gramian @ qam(16).points[[[5], [12]]])
    >>> detect(sums, 9.0, qam(16), "ls").labels.tolist()
    [[5], [12]]
    """
    return _named(detector, max_nodes).hard(
        sums,
        snr,
        constellation,
        fronthaul_noise=fronthaul_noise,
        feedback_passes=feedback_passes,
        max_nodes=max_nodes,
    )


def soft_detect(
    sums: Sums,
    snr: float,
    constellation: Constellation,
    detector: str = "lmmse",
    *,
    fronthaul_noise: bool = True,
    max_nodes: int = _MAX_NODES,
    clip: float = math.inf,
) -> SoftDetection:
    """Bit LLRs, with the arguments of `detect`.

    "ml" gives max-log LLRs and "exact" the full log-sum. "lmmse" and "ls" take each user's noise
    and interference as Gaussian. `clip` limits the LLRs' size, which also shortens "ml"'s search.
    """
    if not clip > 0:
        raise ValueError(f"clip must be positive, got {clip}")
    return _named(detector, max_nodes).soft(
        sums, snr, constellation, fronthaul_noise=fronthaul_noise, max_nodes=max_nodes, clip=clip
    )


def max_log_llrs(
    gramian: Complex,
    matched_filter: Complex,
    snr: float,
    constellation: Constellation,
    *,
    max_nodes: int = _MAX_NODES,
    clip: float = math.inf,
) -> Real:
    """Max-log `ln P(1)/P(0)`, `[..., K, T, bits]`, for `[..., K, K]`, `[..., K, T]` and linear snr.

    Equal to brute force, unless a `RuntimeWarning` says that searches stopped at `max_nodes`.
    """
    sums = Sums(gramian, matched_filter)
    soft = soft_detect(sums, snr, constellation, "ml", max_nodes=max_nodes, clip=clip)
    if soft.bounded:
        warnings.warn(
            f"{soft.bounded} searches stopped at {max_nodes} nodes, so their LLRs are "
            "approximate; raise max_nodes, or set clip",
            RuntimeWarning,
            stacklevel=2,
        )
    return soft.llrs


def _named(detector: str, max_nodes: int) -> Detector:
    if not max_nodes >= 1:
        raise ValueError(f"max_nodes must be 1 or more, got {max_nodes}")
    return DETECTORS.named(detector).item
