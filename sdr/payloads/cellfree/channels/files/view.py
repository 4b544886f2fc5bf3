"""Viewing a stored array as `[blocks, L, N, K]`, or suggesting config keys that make it fit."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.files.formats import failures_explained
from sdr.payloads.cellfree.channels.files.stored import Box, Stored, as_complex

_MAX_VALUES = 2**33
_MAX_BLOCKS = 2**27
_MOST_LIKELY_ANTENNAS = 256
_PAGE_VALUES = 2**18
_MAX_PAGE_VALUES = 2**21
_KEYS = {"L": ("aps.count", 1024), "N": ("aps.antennas", 64), "K": ("access.users", 128)}
# Layouts worth suggesting, by their number of axes. The two longest are Sionna's.
_USUAL = {2: ["NK"], 3: ["BNK", "BLK", "LNK"], 4: ["BLNK"], 6: ["LNKKBB"], 7: ["BLNKKBB"]}


@dataclass(frozen=True)
class Sizes:
    """What the config expects."""

    antennas: tuple[int, ...]
    users: int
    streams: int | None = field(compare=False)
    """Used only to suggest settings in an error message."""

    @property
    def present(self) -> NDArray[np.bool_]:
        """`[L, N]`: which antennas exist, where N is the most that any AP has."""
        return np.arange(max(self.antennas)) < np.array(self.antennas)[:, None]

    def expected(self, axes: str) -> dict[str, int]:
        """The expected size of each kind of axis. Without an L axis, N spans all APs' antennas."""
        if "L" not in axes:
            return {"L": 1, "N": sum(self.antennas), "K": self.users}
        return {"L": len(self.antennas), "N": max(self.antennas), "K": self.users}


class View:
    def __init__(self, path: Path, stored: Stored, axes: str, sizes: Sizes) -> None:
        self.path, self._stored, self.present = path, stored, sizes.present
        dropped_axes = len(axes) - len(stored.shape) if stored.matlab else 0
        shape = stored.seen_shape + (1,) * dropped_axes
        if len(shape) != len(axes) or _found(shape, axes) != sizes.expected(axes):
            raise InputError(f"{path}: {_misfit(stored, axes, sizes)}")
        self.blocks = math.prod(size for size, axis in zip(shape, axes, strict=True) if axis == "B")
        self.shape = (*self.present.shape, sizes.users)
        if not 0 < self.blocks <= _MAX_BLOCKS or math.prod(shape) > _MAX_VALUES:
            raise InputError(
                f"{path}: {stored} has {self.blocks:,} blocks; use 1 to {_MAX_BLOCKS:,}, with at "
                f"most {_MAX_VALUES:,} values in all"
            )
        self._no_ap_axis = "L" not in axes
        axes = axes[: len(stored.shape)]
        in_storage = range(len(axes))[:: -1 if stored.column_major else 1]
        self._block_axes = sorted(in_storage[n] for n, axis in enumerate(axes) if axis == "B")
        self._order = self._block_axes + [
            in_storage[n] for kind in "LNK" for n, axis in enumerate(axes) if axis == kind
        ]

    @property
    def page_blocks(self) -> int:
        """How many to read at once: whole chunks of a chunked file, if they are not too many."""
        values, stored = math.prod(self.shape), self._stored
        wanted = unit = max(_PAGE_VALUES // values, 64)
        if stored.chunks and self._block_axes:
            first, *rest = self._block_axes
            unit = stored.chunks[first] * math.prod(stored.shape[axis] for axis in rest)
        return max(min(-(-wanted // unit) * unit, _MAX_PAGE_VALUES // values), 1)

    def read_page(self, start: int) -> Complex:
        """A new array of the blocks from `start`, with zeros for the antennas that an AP lacks."""
        stored, pieces, stop = self._stored, [], min(start + self.page_blocks, self.blocks)
        for part in _boxes([stored.shape[axis] for axis in self._block_axes], start, stop):
            cuts = dict(zip(self._block_axes, part, strict=True))
            with failures_explained(self.path):
                box = stored.read(tuple(cuts.get(n, slice(None)) for n in range(len(self._order))))
            pieces.append(as_complex(box).transpose(self._order).ravel())
        values = np.concatenate(pieces)
        if self._no_ap_axis:
            blocks = np.zeros((stop - start, *self.shape), values.dtype)
            blocks[:, self.present] = values.reshape(stop - start, -1, self.shape[-1])
        else:
            blocks = values.reshape(stop - start, *self.shape)
            blocks[:, ~self.present] = 0
        return blocks


def _boxes(sizes: list[int], start: int, stop: int) -> Iterator[Box]:
    """Split a range of flattened indices into boxes (one slice for each axis), in order."""
    if not sizes:
        yield ()
        return
    inner = math.prod(sizes[1:])
    while start < stop:
        row, offset = divmod(start, inner)
        rows = 0 if offset else (stop - start) // inner
        end = start + rows * inner if rows else min(stop, (row + 1) * inner)
        for rest in _boxes(sizes[1:], offset, inner if rows else end - row * inner):
            yield slice(row, row + max(rows, 1)), *rest
        start = end


def _found(shape: tuple[int, ...], axes: str) -> dict[str, int]:
    pairs = list(zip(shape, axes, strict=True))
    return {kind: math.prod(size for size, axis in pairs if axis == kind) for kind in _KEYS}


def _misfit(stored: Stored, axes: str, sizes: Sizes) -> str:
    shape, expected = stored.seen_shape, sizes.expected(axes)
    wanted = [
        "blocks" if axis == "B" else str(expected[axis]) if axes.count(axis) == 1 else axis
        for axis in axes
    ]
    problem = (
        f"{stored.name[:60] or 'the array'} has the shape {list(shape)}, but this config expects "
        f"[{', '.join(wanted)}] (access.axes={axes}: {len(sizes.antennas)} APs of "
        f"{max(sizes.antennas)} antennas, and {sizes.users} users)"
    )
    usual = [axes] if len(axes) == len(shape) else _USUAL.get(len(shape), [])
    if len(axes) != len(shape) == 2 and max(shape) > _MOST_LIKELY_ANTENNAS:
        usual = ["BN" if shape[0] > shape[1] else "NB"]  # one user's snapshots
    orders = [order for known in usual for order in (known, known[::-1])]
    shuffled = ["".join(order) for order in itertools.permutations(axes[:5])]
    shuffled += [axes.replace("L", "N")]
    fitting = [
        order
        for order in (*orders, *shuffled)
        if len(order) == len(shape) and _found(shape, order) == sizes.expected(order)
    ]
    resized = (text for order in orders if (text := _settings(shape, order, axes, sizes)))
    remedies = [f"--set access.axes={order}" for order in fitting[:1]] or [*resized][:1]
    if fitting and orders[:1] == [axes] and (text := _settings(shape, axes, axes, sizes)):
        remedies.append(f"{text} if the axes are in the right order")
    if remedies:
        return f"{problem}; use {', or '.join(remedies)}"
    return (
        f"{problem}; set access.axes to one of the letters B (blocks), L (APs), N (antennas) and "
        "K (users) for each axis, and aps.count, aps.antennas and access.users to their sizes"
    )


def _settings(shape: tuple[int, ...], order: str, axes: str, sizes: Sizes) -> str:
    """The options that fit the config to the array, if a config can be that large."""
    found, expected = _found(shape, order), sizes.expected(order)
    if "L" not in order and found["N"] == expected["N"]:
        del found["L"], found["N"]
    elif "L" not in order:
        aps, antennas = len(sizes.antennas), sizes.antennas[0]
        aps = aps if found["N"] % aps == 0 else found["N"] // math.gcd(found["N"], antennas)
        found |= {"L": aps, "N": found["N"] // max(aps, 1)}
    if not all(0 < size <= _KEYS[kind][1] for kind, size in found.items()):
        return ""
    current = sizes.expected("LNK")
    changes = [f"access.axes={order}"] * (order != axes)
    changes += [f"{_KEYS[kind][0]}={size}" for kind, size in found.items() if size != current[kind]]
    if sizes.streams and sizes.streams > found.get("N", sizes.streams):
        changes.append(f"ota.streams={found['N']}")
    return " ".join(f"--set {change}" for change in changes)
