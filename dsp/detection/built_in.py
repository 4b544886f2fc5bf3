"""The four detectors that airsum brings, with hard and with soft output."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.detection.axes import demap
from dsp.detection.exhaustive import bit_llrs, log_posteriors
from dsp.detection.feedback import equalise_with_feedback
from dsp.detection.inputs import Blocks, flatten
from dsp.detection.linear import equalise
from dsp.detection.outputs import Detection, SoftDetection
from dsp.detection.registration import register_detector
from dsp.detection.sphere import search
from dsp.detection.table import fits_table, table_llrs
from dsp.detection.whitening import whiten
from dsp.modulation import Constellation
from dsp.statistics import Sums


def register_built_in(detector: str) -> None:
    def soft(
        sums: Sums,
        snr: float,
        constellation: Constellation,
        *,
        fronthaul_noise: bool,
        max_nodes: int,
        clip: float,
    ) -> SoftDetection:
        blocks = flatten(sums, snr, fronthaul_noise)
        problem = float(snr), constellation, detector, max_nodes, clip
        if blocks.interference is None:
            return _soft_detect(blocks, *problem)
        hit, *parts = blocks.split_hits(math.sqrt(snr) * constellation.points[0])
        clean, single = (_soft_detect(part, *problem) for part in parts)
        return SoftDetection(_merge(hit, clean.llrs, single.llrs), clean.bounded + single.bounded)

    @register_detector(detector, soft=soft)
    def hard(
        sums: Sums,
        snr: float,
        constellation: Constellation,
        *,
        fronthaul_noise: bool,
        feedback_passes: int,
        max_nodes: int,
    ) -> Detection:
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


def _merge(hit: NDArray[np.bool_], clean: NDArray[Any], single: NDArray[Any]) -> NDArray[Any]:
    """Put the results `[hits, K, 1, ...]` of single vectors into their places in `clean`."""
    merged = clean.reshape(len(hit), single.shape[1], hit.shape[1], *single.shape[3:])
    merged.swapaxes(1, 2)[hit] = single[:, :, 0]
    return merged.reshape(clean.shape)
