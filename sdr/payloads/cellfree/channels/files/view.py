"""Viewing a stored array as `[blocks, L, N, K]`, in the order of its axes, however stored."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from dsp.arrays import Complex
from sdr.array_files.formats import failures_explained
from sdr.array_files.stored import Box, Stored, as_complex, complex_from
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.files.axes import axes_of, block_axes, size_along
from sdr.payloads.cellfree.channels.files.choice import Choice, Request
from sdr.payloads.cellfree.channels.files.scratch import Scratch, scratch_folder
from sdr.payloads.cellfree.channels.files.tiles import boxes_of_range, tiles

_log = logging.getLogger(__name__)

_MAX_VALUES = 2**33
_MAX_BLOCKS = 2**27
_MAX_SNAPSHOT_VALUES = 2**24
_PAGE_VALUES = 2**18
_MAX_PAGE_VALUES = 2**21
_TILE_VALUES = 2**20
_HELD_BYTES = 2**25


class View:
    """Any range of blocks is quick to read.

    A small set is held in memory. A large one is read from its file if the blocks lie there one
    after the other, and otherwise from a temporary copy in which they do.
    """

    def __init__(self, request: Request, choice: Choice) -> None:
        self.path, self.present = request.path, request.sizes.present
        self.shape = (*self.present.shape, request.sizes.users)
        self._no_ap_axis = "L" not in request.axes
        source = _Source(request, choice)
        self.blocks = source.blocks
        values = math.prod(self.shape)
        self.page_blocks = max(min(max(_PAGE_VALUES // values, 64), _MAX_PAGE_VALUES // values), 1)
        self._read = _quickest(source, repr(request))

    def read(self, start: int, stop: int) -> Complex:
        """A new array of these blocks, with zeros for the antennas that an AP lacks."""
        values = self._read(start, stop)
        if self._no_ap_axis:
            blocks = np.zeros((stop - start, *self.shape), values.dtype)
            blocks[:, self.present] = values.reshape(stop - start, -1, self.shape[-1])
        else:
            blocks = values.reshape(stop - start, *self.shape)
            blocks[:, ~self.present] = 0
        return blocks


class _Source:
    """The file's array as `[*sizes, subcarriers, values]`, where `sizes` are of its block axes."""

    def __init__(self, request: Request, choice: Choice) -> None:
        self.path, self._path_sum = request.path, choice.path_sum
        self._stored, self._letters = stored, letters = choice.stored, choice.letters
        self._block_axes = block_axes(letters)
        self._imaginary_first = choice.imaginary_first
        self.sizes = [stored.seen_shape[axis] for axis in self._block_axes]
        self.subcarriers = request.subcarriers
        self.values, self.dtype = size_along(stored, letters, "LNK"), stored.complex_dtype
        self.blocks = math.prod(self.sizes) * self.subcarriers if stored.size else 0
        most_values = max(
            stored.size // size_along(stored, letters, "C"), self.blocks * self.values
        )
        if not 0 < self.blocks <= _MAX_BLOCKS or most_values > _MAX_VALUES:
            raise InputError(
                f"{self.path}: {stored} has {self.blocks:,} blocks; use 1 to {_MAX_BLOCKS:,}, with "
                f"at most {_MAX_VALUES:,} values in all"
            )
        self._snapshot = self.values * max(size_along(stored, letters, "P"), self.subcarriers)
        if self._snapshot > _MAX_SNAPSHOT_VALUES:
            raise InputError(
                f"{self.path}: one snapshot of {stored} has {self._snapshot:,} values, and the "
                f"limit is {_MAX_SNAPSHOT_VALUES:,}; use fewer paths or access.subcarriers"
            )

    @property
    def is_in_order(self) -> bool:
        """Whether the file holds each block in one piece, and the blocks one after the other."""
        shape = self._stored.seen_shape
        slowest = [axis for axis in self._in_storage(range(len(shape))) if shape[axis] > 1]
        blocks = [axis for axis in self._block_axes if shape[axis] > 1]
        plain = not (self._stored.chunks or self._path_sum)
        return plain and slowest[: len(blocks)] == blocks

    def read(self, start: int, stop: int) -> Complex:
        first, last = start // self.subcarriers, -(-stop // self.subcarriers)
        boxes = boxes_of_range(self.sizes, first, last)
        pieces = [self._tile(self._stored, box).reshape(-1, self.values) for box in boxes]
        skipped = first * self.subcarriers
        return np.ascontiguousarray(np.concatenate(pieces)[start - skipped : stop - skipped])

    def copy_to(self, write: Callable[[Box, Complex], None]) -> None:
        """Read everything once, in pieces that suit the file."""
        stored, most = self._stored, _TILE_VALUES // self._snapshot
        if math.prod(self._chunk(stored)) > max(2 * most, 1):
            stored = _unpacked(self.path, stored)
        in_storage = [self._block_axes.index(axis) for axis in self._in_storage(self._block_axes)]
        orders = in_storage, range(len(self.sizes))
        for box in tiles(self.sizes, self._chunk(stored), orders, most):
            write((*box, slice(None), slice(None)), self._tile(stored, box))

    def _chunk(self, stored: Stored) -> list[int]:
        chunks = np.minimum(stored.chunks or 1, stored.shape).tolist()
        return [chunks[-1 - axis if stored.column_major else axis] for axis in self._block_axes]

    def _in_storage(self, axes: range | list[int]) -> list[int]:
        return sorted(axes, reverse=self._stored.column_major)

    def _tile(self, stored: Stored, block_box: Box) -> Complex:
        cuts, letters = dict(zip(self._block_axes, block_box, strict=True)), self._letters
        box = tuple(cuts.get(axis, slice(None)) for axis in range(len(letters)))
        with failures_explained(self.path):
            values = stored.read_seen(box)
            if "C" in letters:
                parts = np.split(values, 2, letters.index("C"))
                real, imag = parts[::-1] if self._imaginary_first else parts
                values = complex_from(real, imag, self.dtype)
            values = as_complex(values, self.dtype)
            if self._path_sum:
                values = self._path_sum(values, box)
        sizes = [values.shape[axis] for axis in self._block_axes]
        order = self._block_axes + axes_of(letters, "PLNKC")
        return values.transpose(order).reshape(*sizes, -1, self.values)


def _quickest(source: _Source, key: str) -> Callable[[int, int], Complex]:
    shape, dtype = (*source.sizes, source.subcarriers, source.values), source.dtype
    flat, size_bytes = (source.blocks, source.values), math.prod(shape) * dtype.itemsize
    try:
        if size_bytes <= _HELD_BYTES:
            held = np.empty(shape, dtype)
            source.copy_to(held.__setitem__)
            return lambda start, stop: held.reshape(flat)[start:stop].copy()
        if source.is_in_order:
            return source.read
        if (copy := Scratch.inherited(key, shape, dtype)) is None:
            copy = Scratch.new(shape, dtype)
            source.copy_to(copy.write)
            copy.share(key)
    except OSError as error:
        _log.warning(
            "%s: cannot put %.1f GiB in order in %s (%s), so reading will be slow; set TMPDIR to a "
            "folder with room",
            *(source.path, size_bytes / 2**30, scratch_folder(), error.strerror or error),
        )
        return source.read
    return copy.read_rows


def _unpacked(path: Path, stored: Stored) -> Stored:
    """A plain copy of an array whose chunks are so long that each tile would unpack them anew."""
    assert stored.chunks
    order = np.argsort(stored.chunks, kind="stable").tolist()  # A chunk is written in long runs.
    # Missing integers are read as NaN, which takes floats.
    dtype = stored.complex_dtype if stored.is_complex else np.result_type(stored.dtype, np.float32)
    copy = Scratch.new(tuple(stored.shape[axis] for axis in order), dtype)
    for box in tiles(stored.shape, stored.chunks, [order], _TILE_VALUES):
        with failures_explained(path):
            values = as_complex(stored.read(box), dtype)
        copy.write(tuple(box[axis] for axis in order), values.transpose(order))

    def read(box: Box) -> Complex:
        return copy.read(tuple(box[axis] for axis in order)).transpose(np.argsort(order))

    return replace(stored, read=read, chunks=None)
