"""MATLAB's files up to v7, in which a variable can only be loaded whole."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from sdr.array_files.cells import OBJECT, SPARSE, Container, Node, arrays_in
from sdr.array_files.stored import MAX_VARIABLES, Stored, check_loadable, in_memory, unread

_HEADER_BYTES = 128
_START_BYTES = 4096
_COMPRESSED, _OPAQUE, _COMPLEX = 15, 17, 0x800
_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_DTYPES = {"double": "f8", "single": "f4", "logical": "?"} | {name: name for name in _INTEGERS}


def list_mat(path: Path, most_bytes: int) -> list[Stored]:
    found, loaded_bytes = [], 0
    with path.open("rb") as file:
        starts = list(_starts(file, path.stat().st_size))
    for start, flags, size_bytes in starts:
        if flags & 0xFF == _OPAQUE:  # SciPy cannot list these, and their content is private.
            found.append(unread("", OBJECT.replace("is a", "holds a", 1)))
            continue
        [(name, shape, kind)] = whosmat(io.BytesIO(start), chars_as_strings=False)
        if name.startswith("__"):
            continue
        if kind in _DTYPES and flags & 0xFF != 5:  # Class 5 is sparse, which may be logical too.
            dtype = ("c8" if kind == "single" else "c16") if flags & _COMPLEX else _DTYPES[kind]
            found.append(_lazy(path, name, shape, np.dtype(dtype), size_bytes))
        elif kind not in ("cell", "struct", "object"):
            found.append(unread(name, SPARSE if flags & 0xFF == 5 else ""))
        elif loaded_bytes + size_bytes > most_bytes:
            cause = f"is loaded whole, and the limit for cells and structs is {most_bytes:,} bytes"
            found.append(unread(name, f"{cause}; save the array by itself, or with '-v7.3'"))
        else:
            loaded_bytes += size_bytes
            found += arrays_in(path, name, _node(_load(path, name)))
    return found


def _starts(file: IO[bytes], file_bytes: int) -> Iterator[tuple[bytes, int, int]]:
    """For each variable: a file that holds only its start, its flags, and its unpacked size.

    SciPy's own list fails at the first object, and knows neither complex arrays nor sizes.
    """
    header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES:
        raise EOFError("it ends within its header")
    order = "<" if header.endswith(b"IM") else ">"
    for _ in range(MAX_VARIABLES):
        if not (tag := file.read(8)):
            return
        kind, size = struct.unpack(f"{order}II", tag)
        if (end := file.tell() + size) > file_bytes:
            raise EOFError(f"it has {file_bytes:,} of {end:,} bytes")
        start = file.read(min(size, _START_BYTES))
        packed = kind == _COMPRESSED
        start = zlib.decompressobj().decompress(start, _START_BYTES) if packed else tag + start
        _, size, _, _, flags = struct.unpack_from(f"{order}5I", start)
        yield header + start, flags, size
        file.seek(end)


def _load(path: Path, name: str) -> Any:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of objects and names that do not concern us
        return loadmat(file, variable_names=[name])[name]


def _lazy(
    path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype[Any], size_bytes: int
) -> Stored:
    @cache
    def load() -> NDArray[Any]:
        needed = max(math.prod(shape) * dtype.itemsize, size_bytes)
        check_loadable(path, needed, "save it with '-v7.3'")
        # MATLAB stores whole numbers in the smallest type that holds them.
        return _load(path, name).astype(dtype, copy=False).T

    return Stored(name, shape[::-1], dtype, lambda box: load()[box], column_major=True, matlab=True)


def _node(value: Any) -> Node:
    if isinstance(value, MatlabOpaque | MatlabFunction):
        return unread("", OBJECT)
    if not isinstance(value, np.ndarray):
        return unread("", SPARSE if hasattr(value, "toarray") else "")
    if value.dtype.names and value.size == 1:
        return _fields(value.flat[0])
    if value.dtype.names:
        return Container(value.shape, lambda index: _fields(value[index]), "()")
    if value.dtype.hasobject:
        return Container(value.shape, lambda index: _node(value[index]), "{}")
    return replace(in_memory("", value.T), column_major=True, matlab=True)


def _fields(record: Any) -> Node:
    return {field: partial(_node, record[field]) for field in record.dtype.names}
