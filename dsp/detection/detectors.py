"""The detectors by name, with hard and with soft output."""

import math
import warnings

from dsp.arrays import Complex, Real
from dsp.detection.built_in import BUILT_IN, register_built_in
from dsp.detection.outputs import Detection, SoftDetection
from dsp.detection.registration import Detector
from dsp.modulation import Constellation
from dsp.registry import DETECTORS
from dsp.statistics import Sums

_MAX_NODES = 1_000_000

for _name in BUILT_IN:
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
    """Decide the users' symbols `s` from sums that obey `t = sqrt(snr) T s + noise`.

    Args:
        sums: The Gramian `T`, `[..., K, K]`, and the matched filter `t`, `[..., K, T]`.
        snr: The users' SNR, as a ratio and not in dB.
        constellation: What the users send, from `dsp.modulation.qam`.
        detector: "lmmse", "ls", "ml" (the most likely vector, by sphere decoder), "exact" (each
            user's most likely symbol, by trying every vector), or a name from `register_detector`.
        fronthaul_noise: Whether to allow for the error variances in `sums`. The paper does not.
        feedback_passes: The rounds of soft decisions with which "lmmse" takes those errors out.
        max_nodes: The most tree nodes that "ml" may visit in one search.

    Returns:
        The decisions and estimates, `[..., K, T]`. "ml" and "exact" report LMMSE's estimates.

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
    """Compute the log-likelihood ratio (LLR) of each bit that the users sent.

    Args:
        sums: The Gramian `[..., K, K]` and the matched filter `[..., K, T]`.
        snr: The users' SNR, as a ratio.
        constellation: What the users send.
        detector: "ml" gives max-log LLRs and "exact" the full log-sum. "lmmse" and "ls" take each
            user's noise and interference as Gaussian. A name from `register_detector` works too.
        fronthaul_noise: Whether to allow for the error variances in `sums`.
        max_nodes: The most tree nodes that "ml" may visit in one search.
        clip: The largest magnitude of an LLR. A lower one also shortens the search of "ml".

    Returns:
        `ln P(1)/P(0)` as `[..., K, T, bits]`, with a count of the searches that were cut short.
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
    """Compute max-log LLRs from exact sums, by sphere decoder.

    Args:
        gramian: `H^H H`, `[..., K, K]`.
        matched_filter: `H^H y`, `[..., K, T]`, where `y = sqrt(snr) H s + n` with unit noise.
        snr: The users' SNR, as a ratio.
        constellation: What the users send.
        max_nodes: The most tree nodes that one search may visit.
        clip: The largest magnitude of an LLR. A lower one also shortens the search.

    Returns:
        `ln P(1)/P(0)`, `[..., K, T, bits]`. It equals the result of brute force, unless a
        `RuntimeWarning` says that searches stopped at `max_nodes`.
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
