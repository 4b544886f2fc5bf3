"""Drops: stretches of a file's blocks that share their long-term statistics."""

import logging
import math
from functools import lru_cache

import numpy as np

from dsp.arrays import Integer
from sdr.payloads.cellfree.channels.files.channel_set import ChannelSet

_log = logging.getLogger(__name__)


class Drops:
    """Each `length` stored blocks are a drop. Drops without a usable block are not counted."""

    def __init__(self, channels: ChannelSet, length: int) -> None:
        self._channels, self.length = channels, min(length, channels.stored_blocks)
        numbers, lost = np.unique(channels.survey.left_out // self.length, return_counts=True)
        sizes = np.minimum(self.length, channels.stored_blocks - numbers * self.length)
        self._empty = numbers[lost == sizes]
        self._kept_before = self._empty - np.arange(len(self._empty))
        self.count = -(-channels.stored_blocks // self.length) - len(self._empty)

    def of(self, indices: Integer) -> Integer:
        """The drop of each of these usable blocks."""
        numbers = self._channels.stored_indices(indices) // self.length
        return numbers - np.searchsorted(self._empty, numbers)

    def bounds(self, drops: Integer | int) -> Integer:
        """`[2, ...]`: the first usable block of each drop, and the one after its last."""
        numbers = drops + np.searchsorted(self._kept_before, drops, side="right")
        stored = np.array([numbers, numbers + 1]) * self.length
        stored = np.minimum(stored, self._channels.stored_blocks)
        return stored - np.searchsorted(self._channels.survey.left_out, stored)


@lru_cache(maxsize=2)
def drops_of(channels: ChannelSet, blocks_per_drop: int | None) -> Drops:
    if blocks_per_drop is None and channels.survey.drifts:
        _log.warning(
            "%s: the users' gains change by more than fading explains, so each block gets its own "
            "prior, and a frame repeats one block; set access.blocks_per_drop to the blocks over "
            "which gains hold, or to 0 for one prior",
            channels.name,
        )
        return Drops(channels, 1)
    if blocks_per_drop and (axes := _meant_axes(channels, blocks_per_drop)):
        _log.warning(
            "%s: the last B axis counts fastest, so drops of %d blocks cut across it; if a drop is "
            "meant to lie along the B axes before it, use --set access.axes=%s",
            *(channels.name, blocks_per_drop, axes),
        )
    return Drops(channels, blocks_per_drop or channels.stored_blocks)


def _meant_axes(channels: ChannelSet, length: int) -> str:
    """The axes that make a drop of the leading block axes, if `length` is their size alone."""
    axes, shape = channels.axes, channels.stored_shape
    blocks = [n for n, size in enumerate(shape[: len(axes)]) if axes[n] == "B" and size > 1]
    sizes, inner = [shape[axis] for axis in blocks], channels.subcarriers
    cuts = range(1, len(blocks))
    if {"S", "F"} & set(axes) or any(length == inner * math.prod(sizes[cut:]) for cut in cuts):
        return ""
    for cut in cuts:
        if length == inner * math.prod(sizes[:cut]):
            return "".join("S" if n in blocks[:cut] else letter for n, letter in enumerate(axes))
    return ""
