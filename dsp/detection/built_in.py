"""The four detectors that airsum brings, with hard and with soft output."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex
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
            symbols[noiseless], _ = equalise(blocks[noiseless], snr, ls=False, whitened=True)
        symbols = symbols.reshape(blocks.shape)
        return Detection(constellation.nearest(symbols), symbols, bounded)
    # Whitening changes nothing for LS, and LMMSE without it is the paper's formula.
    whitened = noisy or detector in ("ml", "exact")
    symbols, _ = equalise(blocks, snr, ls=detector == "ls", whitened=whitened)
    if detector == "ml":
        labels, _, bounded = search(*_white(blocks), snr, constellation, 0.0, max_nodes)
    elif detector == "exact":
        labels = log_posteriors(*_white(blocks), snr, constellation).argmax(axis=-1)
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
    bounded = 0
    if detector == "ml" and fits_table(blocks.shape[-2], constellation, max_nodes):
        llrs = table_llrs(*_white(blocks), snr, constellation)
    elif detector == "ml":
        _, llrs, bounded = search(*_white(blocks), snr, constellation, clip, max_nodes)
    elif detector == "exact":
        llrs = bit_llrs(log_posteriors(*_white(blocks), snr, constellation), constellation)
    else:
        llrs = demap(*equalise(blocks, snr, ls=detector == "ls", whitened=True), constellation)
    if clip < math.inf:
        np.clip(llrs, -clip, clip, out=llrs)
    return SoftDetection(llrs.reshape(*blocks.shape, constellation.bits_per_symbol), bounded)


def _white(blocks: Blocks) -> tuple[Complex, Complex]:
    return whiten(blocks.gramian, blocks.matched, blocks.added_noise)


def _merge(hit: NDArray[np.bool_], clean: NDArray[Any], single: NDArray[Any]) -> NDArray[Any]:
    """Put the results `[hits, K, 1, ...]` of single vectors into their places in `clean`."""
    merged = clean.reshape(len(hit), single.shape[1], hit.shape[1], *single.shape[3:])
    merged.swapaxes(1, 2)[hit] = single[:, :, 0]
    return merged.reshape(clean.shape)
