"""The four detectors that airsum brings, with hard and with soft output."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real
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

BUILT_IN = ("lmmse", "ls", "ml", "exact")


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
        return Problem(sums, snr, constellation, detector, fronthaul_noise, max_nodes).soft(clip)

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
        problem = Problem(sums, snr, constellation, detector, fronthaul_noise, max_nodes)
        return problem.hard(feedback_passes)


class Problem:
    """Sums to detect. Their hard and their soft output share the whitening and the equaliser."""

    def __init__(
        self,
        sums: Sums,
        snr: float,
        constellation: Constellation,
        detector: str,
        fronthaul_noise: bool,
        max_nodes: int,
    ) -> None:
        each, self._hit = [flatten(sums, snr, fronthaul_noise)], None
        if each[0].interference is not None:
            self._hit, *each = each[0].split_hits(math.sqrt(snr) * constellation.points[0])
        self._parts = [_Part(part, float(snr), constellation, detector, max_nodes) for part in each]

    def hard(self, feedback_passes: int) -> Detection:
        found = [part.hard(feedback_passes) for part in self._parts]
        if (hit := self._hit) is None:
            return found[0]
        clean, single = found
        labels = _merge(hit, clean.labels, single.labels)
        symbols = _merge(hit, clean.symbols, single.symbols)
        return Detection(labels, symbols, clean.bounded + single.bounded)

    def soft(self, clip: float) -> SoftDetection:
        found = [part.soft(clip) for part in self._parts]
        if (hit := self._hit) is None:
            return found[0]
        clean, single = found
        return SoftDetection(_merge(hit, clean.llrs, single.llrs), clean.bounded + single.bounded)


@dataclass
class _Part:
    """Blocks in each of which all vectors have the same noise."""

    blocks: Blocks
    snr: float
    constellation: Constellation
    detector: str
    max_nodes: int
    _white: tuple[Complex, Complex] | None = None
    _equalised: tuple[Complex, Real] | None = None

    def hard(self, feedback_passes: int) -> Detection:
        blocks, snr, constellation, bounded = self.blocks, self.snr, self.constellation, 0
        noisy = self.detector == "lmmse" and np.count_nonzero(blocks.added_noise) > 0
        if noisy and feedback_passes:
            problem = blocks.gramian, blocks.matched, blocks.added_noise, snr, constellation
            symbols, noiseless = equalise_with_feedback(*problem, feedback_passes)
            if noiseless.any():
                symbols[noiseless], _ = equalise(blocks[noiseless], snr, ls=False, whitened=True)
        elif noisy or self.detector in ("ml", "exact"):
            symbols = self.equalised()[0]
        else:  # Whitening changes nothing for LS, and LMMSE without it is the paper's formula.
            symbols, _ = equalise(blocks, snr, ls=self.detector == "ls", whitened=False)
        if self.detector == "ml":
            labels, _, bounded = search(*self.white(), snr, constellation, 0.0, self.max_nodes)
        elif self.detector == "exact":
            labels = log_posteriors(*self.white(), snr, constellation).argmax(axis=-1)
        else:
            labels = constellation.nearest(symbols)
        return Detection(labels.reshape(blocks.shape), symbols.reshape(blocks.shape), bounded)

    def soft(self, clip: float) -> SoftDetection:
        shape, snr, constellation, bounded = self.blocks.shape, self.snr, self.constellation, 0
        if self.detector == "ml" and fits_table(shape[-2], constellation, self.max_nodes):
            llrs = table_llrs(*self.white(), snr, constellation)
        elif self.detector == "ml":
            _, llrs, bounded = search(*self.white(), snr, constellation, clip, self.max_nodes)
        elif self.detector == "exact":
            llrs = bit_llrs(log_posteriors(*self.white(), snr, constellation), constellation)
        else:
            llrs = demap(*self.equalised(), constellation)
        if clip < math.inf:
            np.clip(llrs, -clip, clip, out=llrs)
        return SoftDetection(llrs.reshape(*shape, constellation.bits_per_symbol), bounded)

    def white(self) -> tuple[Complex, Complex]:
        blocks = self.blocks
        self._white = self._white or whiten(blocks.gramian, blocks.matched, blocks.added_noise)
        return self._white

    def equalised(self) -> tuple[Complex, Real]:
        """After whitening."""
        if self._equalised is None:
            ls = self.detector == "ls"
            self._equalised = equalise(self.blocks, self.snr, ls=ls, whitened=True)
        return self._equalised


def _merge(hit: NDArray[np.bool_], clean: NDArray[Any], single: NDArray[Any]) -> NDArray[Any]:
    """Put the results `[hits, K, 1, ...]` of single vectors into a copy of `clean`."""
    merged = clean.copy().reshape(len(hit), single.shape[1], hit.shape[1], *single.shape[3:])
    merged.swapaxes(1, 2)[hit] = single[:, :, 0]
    return merged.reshape(clean.shape)
