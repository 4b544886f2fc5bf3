"""Choosing one candidate for each occurrence, among its sidelobes, echoes and ambiguities."""

import numpy as np

from dsp.arrays import Real
from dsp.sync.candidates import Candidates

# Candidates with at least this share of the best quality are told apart by likelihood.
_CLOSE = 0.8
# The log-likelihood ratio that an occurrence needs to keep an offset of its own.
_OWN_OFFSET_LLR = 12.0


def choose(candidates: Candidates, length: int, needed: float) -> Candidates:
    """The occurrences in time order. No two overlap by more than a fitting error."""
    groups = _group(candidates[np.argsort(candidates["start"])], length)
    groups = [group for group in groups if group["significance"].max() > needed]
    if not groups:
        return candidates[:0]
    chosen = _most_likely(groups, length)
    chosen = chosen[~chosen["partial"]]
    return chosen[np.argsort(chosen["start"])]


def _group(candidates: Candidates, length: int) -> list[Candidates]:
    """Group overlapping candidates around the best, keeping those close to it in quality."""
    start, quality = candidates["start"].copy(), candidates["quality"]
    apart = length - max(1.0, length / 50)
    firsts, lasts = np.searchsorted(start, start - apart), np.searchsorted(start, start + apart)
    taken, groups = np.zeros(len(candidates), bool), []
    for best in np.argsort(-quality):
        if not taken[best]:
            near = slice(firsts[best], lasts[best])
            close = ~taken[near] & (quality[near] >= _CLOSE * quality[best])
            close &= np.abs(start[near] - start[best]) <= length / 2
            groups.append(candidates[near][close])
            taken[near] = True
    return groups


def _most_likely(groups: list[Candidates], length: int) -> Candidates:
    """The best of each group, given that a capture's occurrences tend to share their offsets.

    A Zadoff-Chu sequence shifted in frequency looks almost like itself shifted in time. In noise,
    one occurrence cannot resolve that ambiguity, but several can. The offset that is likeliest
    overall is assigned to every occurrence that does not clearly favour another, and the rest vote
    again.
    """
    sizes = [len(group) for group in groups]
    readings, firsts = np.concatenate(groups), np.cumsum([0, *sizes[:-1]])
    owner = np.repeat(np.arange(len(groups)), sizes)

    def best(name: str) -> Real:
        return np.maximum.reduceat(readings[name], firsts)[owner]

    # The significance grows as the logarithm of the SNR, so invert that to estimate the SNR.
    explained = np.minimum(best("quality") ** 2, 1 - 1e-6)
    snr = best("significance") * explained / (explained - 1) / np.log1p(-explained)
    support = _OWN_OFFSET_LLR + snr * (readings["energy"] / best("energy") - 1)

    # Each candidate votes for its offset's bin, a quarter cycle wide, and for both neighbours.
    cells = np.round(readings["offset"] * length * 2 / np.pi).astype(int)
    cells = (cells - cells.min())[:, None] + np.arange(3)
    reading = np.repeat(np.argsort(-support)[: np.count_nonzero(support > 0)], 3)
    cell = cells[reading, np.arange(len(reading)) % 3]
    _, strongest = np.unique(cell * len(groups) + owner[reading], return_index=True)
    reading, cell = reading[strongest], cell[strongest]

    chosen = np.full(len(groups), -1)
    while len(reading):
        winners = reading[cell == np.bincount(cell, support[reading]).argmax()]
        chosen[owner[winners]] = winners
        undecided = chosen[owner[reading]] < 0
        reading, cell = reading[undecided], cell[undecided]
    return readings[chosen]
