"""NumPy's .npy and .npz. Headers are parsed apart from the data, so nothing is ever unpickled."""

import math
import zipfile
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sdr.array_files.raw import Raw
from sdr.array_files.stored import MAX_VARIABLES, Box, Stored, check_loadable, damaged, unread

_OTHER_ZIP = "is a zip archive without arrays, as a workbook or a PyTorch file is; save it as .npy"
_PICKLED = "holds pickled objects, which are never loaded; save it as a plain array of numbers"


def list_npy(path: Path) -> list[Stored]:
    with path.open("rb") as file:
        shape, column_major, dtype = _header(file)
        start = file.tell()
    if dtype.hasobject:
        return [unread("", _PICKLED)]
    size, needed = path.stat().st_size, start + math.prod(shape) * dtype.itemsize
    if size < needed:
        raise damaged(path, f"it has {size:,} of {needed:,} bytes")
    read = partial(Raw(start, shape, dtype).read_path, path)
    return [Stored("", shape, dtype, read, column_major)]


def list_npz(path: Path) -> list[Stored]:
    @cache
    def load(member: str) -> NDArray[Any]:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            shape, _, dtype = _header(file)
            check_loadable(path, math.prod(shape) * dtype.itemsize, "save it as .npy")
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)

    def read(member: str, column_major: bool, box: Box) -> NDArray[Any]:
        return np.asarray((load(member).T if column_major else load(member))[box])

    found = []
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members and archive.namelist():
            return [unread("", _OTHER_ZIP)]
        for member in members[:MAX_VARIABLES]:
            with archive.open(member) as file:
                shape, column_major, dtype = _header(file)
            name, reader = member.removesuffix(".npy"), partial(read, member, column_major)
            plain = Stored(name, shape, dtype, reader, column_major)
            found.append(unread(name, _PICKLED) if dtype.hasobject else plain)
    return found


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape in the order of storage, whether the array is column-major, and its dtype."""
    first = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
    shape, column_major, dtype = read(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    return shape[::-1] if column_major else shape, column_major, dtype
