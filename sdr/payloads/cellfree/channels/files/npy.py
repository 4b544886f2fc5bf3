"""NumPy's .npy and .npz. Headers are parsed apart from the data, so nothing is ever unpickled."""

import itertools
import math
import zipfile
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sdr.payloads.cellfree.channels.files.stored import (
    MAX_VARIABLES,
    Box,
    Stored,
    check_loadable,
    damaged,
)


def list_npy(path: Path) -> list[Stored]:
    with path.open("rb") as file:
        shape, column_major, dtype = _header(file)
        start = file.tell()
    size, needed = path.stat().st_size, start + math.prod(shape) * dtype.itemsize
    if size < needed and not dtype.hasobject:
        raise damaged(path, f"it has {size:,} of {needed:,} bytes")
    return [Stored("", shape, dtype, partial(_read_box, path, start, shape, dtype), column_major)]


def list_npz(path: Path) -> list[Stored]:
    @cache
    def load(member: str) -> NDArray[Any]:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            shape, _, dtype = _header(file)
            check_loadable(path, math.prod(shape) * dtype.itemsize, "save it as .npy")
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)

    def read(member: str, column_major: bool, box: Box) -> NDArray[Any]:
        return (load(member).T if column_major else load(member))[box]

    found = []
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        for member in members[:MAX_VARIABLES]:
            with archive.open(member) as file:
                shape, column_major, dtype = _header(file)
            reader = partial(read, member, column_major)
            found.append(Stored(member.removesuffix(".npy"), shape, dtype, reader, column_major))
    return found


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape in the order of storage, whether the array is column-major, and its dtype."""
    first = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
    shape, column_major, dtype = read(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    return shape[::-1] if column_major else shape, column_major, dtype


def _read_box(
    path: Path, start: int, shape: tuple[int, ...], dtype: np.dtype[Any], box: Box
) -> NDArray[Any]:
    """Read each contiguous run of the box. A memory map would keep its pages resident."""
    spans = [range(size)[part] for size, part in zip(shape, box, strict=True)]
    cut = max((axis for axis, span in enumerate(spans) if len(span) < shape[axis]), default=0)
    strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(cut + 1)]
    steps = [[index * strides[axis] for index in spans[axis]] for axis in range(cut)]
    start += spans[cut].start * strides[cut]
    runs = np.empty((math.prod(map(len, steps)), len(spans[cut]) * strides[cut]), np.uint8)
    with path.open("rb") as file:
        for run, offsets in zip(runs, itertools.product(*steps), strict=True):
            file.seek(start + sum(offsets))
            if file.readinto(run.data) != len(run):
                raise damaged(path, "it has shrunk since it was opened")
    return runs.view(dtype).reshape([len(span) for span in spans])
