"""The detectors by name, with hard and with soft output."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Integer, Real
from dsp.detection.axes import demap
from dsp.detection.exhaustive import bit_llrs, log_posteriors
from dsp.detection.feedback import equalise_with_feedback
from dsp.detection.inputs import Blocks, flatten
from dsp.detection.linear import equalise
from dsp.detection.sphere import search
from dsp.detection.table import fits_table, table_llrs
from dsp.detection.whitening import whiten
from dsp.modulation import Constellation
from dsp.statistics import Sums

_DETECTORS = ("lmmse", "ls", "ml", "exact")
_MAX_NODES = 1_000_000


@dataclass(frozen=True)
class Detection:
    """Decisions and unbiased linear estimates, both `[..., K, T]`.

    `bounded` counts the vectors whose search stopped at `max_nodes`, with the best found so far.
    """

    labels: Integer
    symbols: Complex
    bounded: int


@dataclass(frozen=True)
class SoftDetection:
    """`ln P(1)/P(0)`, `[..., K, T, bits]`, and how many searches stopped at `max_nodes`."""

    llrs: Real
    bounded: int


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
    `fronthaul_noise=False` ignores the errors stated in `sums`, as the paper does. With
    `feedback_passes`, "lmmse" uses that many rounds of soft decisions to take those errors out.

    >>> from dsp.modulation import qam
    >>> gramian = np.array([[2.0, 1.0], [1.0, 2.0]])
    >>> sums = Sums(gramian, 3 * gramian @ qam(16).points[[[5], [12]]])
    >>> detect(sums, 9.0, qam(16), "ls").labels.tolist()
    [[5], [12]]
    """
    _check(detector, max_nodes)
    blocks = flatten(sums, snr, fronthaul_noise)
    problem = float(snr), constellation, detector, feedback_passes, max_nodes
    if blocks.interference is None:
        return _detect(blocks, *problem)
    hit, *parts = blocks.split_hits(math.sqrt(snr) * constellation.points[0])
    clean, single = (_detect(part, *problem) for part in parts)
    labels = _merge(hit, clean.labels, single.labels)
    symbols = _merge(hit, clean.symbols, single.symbols)
    return Detection(labels, symbols, clean.bounded + single.bounded)


def _detect(
    blocks: Blocks,
    snr: float,
    constellation: Constellation,
    detector: str,
    feedback_passes: int,
    max_nodes: int,
) -> Detection:
    bounded, noisy = 0, detector == "lmmse" and bool(blocks.added_noise.any())
    if noisy and feedback_passes:
        problem = blocks.gramian, blocks.matched, blocks.added_noise, snr, constellation
        symbols, noiseless = equalise_with_feedback(*problem, feedback_passes)
        if noiseless.any():
            rest = blocks[noiseless]
            pair = whiten(*rest.in_double(), rest.added_noise)
            symbols[noiseless], _ = equalise(*pair, snr, rest.whitened_rounding, ls=False)
        symbols = symbols.reshape(blocks.shape)
        return Detection(constellation.nearest(symbols), symbols, bounded)
    pair, rounding = blocks.in_double(), blocks.rounding
    # Whitening changes nothing for LS, and LMMSE without it is the paper's formula.
    if noisy or detector in ("ml", "exact"):
        pair, rounding = whiten(*pair, blocks.added_noise), blocks.whitened_rounding
    symbols, _ = equalise(*pair, snr, rounding, ls=detector == "ls")
    if detector == "ml":
        labels, _, bounded = search(*pair, snr, constellation, 0.0, max_nodes)
    elif detector == "exact":
        labels = log_posteriors(*pair, snr, constellation).argmax(axis=-1)
    else:
        labels = constellation.nearest(symbols)
    return Detection(labels.reshape(blocks.shape), symbols.reshape(blocks.shape), bounded)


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
    _check(detector, max_nodes)
    if not clip > 0:
        raise ValueError(f"clip must be positive, got {clip}")
    blocks = flatten(sums, snr, fronthaul_noise)
    problem = float(snr), constellation, detector, max_nodes, clip
    if blocks.interference is None:
        return _soft_detect(blocks, *problem)
    hit, *parts = blocks.split_hits(math.sqrt(snr) * constellation.points[0])
    clean, single = (_soft_detect(part, *problem) for part in parts)
    return SoftDetection(_merge(hit, clean.llrs, single.llrs), clean.bounded + single.bounded)


def _soft_detect(
    blocks: Blocks,
    snr: float,
    constellation: Constellation,
    detector: str,
    max_nodes: int,
    clip: float,
) -> SoftDetection:
    pair, bounded = whiten(*blocks.in_double(), blocks.added_noise), 0
    if detector == "ml" and fits_table(blocks.shape[-2], constellation, max_nodes):
        llrs = table_llrs(*pair, snr, constellation)
    elif detector == "ml":
        _, llrs, bounded = search(*pair, snr, constellation, clip, max_nodes)
    elif detector == "exact":
        llrs = bit_llrs(log_posteriors(*pair, snr, constellation), constellation)
    else:
        llrs = demap(
            *equalise(*pair, snr, blocks.whitened_rounding, ls=detector == "ls"), constellation
        )
    llrs = np.clip(llrs, -clip, clip).reshape(*blocks.shape, constellation.bits_per_symbol)
    return SoftDetection(llrs, bounded)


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


def _merge(hit: NDArray[np.bool_], clean: NDArray[Any], single: NDArray[Any]) -> NDArray[Any]:
    """Put the results `[hits, K, 1, ...]` of single vectors into their places in `clean`."""
    merged = clean.reshape(len(hit), single.shape[1], hit.shape[1], *single.shape[3:])
    merged.swapaxes(1, 2)[hit] = single[:, :, 0]
    return merged.reshape(clean.shape)


def _check(detector: str, max_nodes: int) -> None:
    if detector not in _DETECTORS:
        raise ValueError(f"no detector {detector!r}; use one of {', '.join(_DETECTORS)}")
    if not max_nodes >= 1:
        raise ValueError(f"max_nodes must be 1 or more, got {max_nodes}")
