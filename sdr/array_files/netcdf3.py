"""NetCDF-3. SciPy finds where each variable lies, and its values are then read in pieces."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from sdr.array_files.conventions import decoded, matters, not_inherited, text_of
from sdr.array_files.raw import Raw
from sdr.array_files.stored import MAX_VARIABLES, Stored


def list_netcdf3(path: Path) -> list[Stored]:
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a map that a traceback still refers to
        with netcdf_file(stream, mmap=True) as file:
            coordinates = set(file.dimensions)
            for name in file.variables:
                listed = getattr(file.variables[name], "coordinates", "")
                coordinates.update(text_of(listed).split())
            doubts = not_inherited(file._attributes, "the file")
            return [
                _stored(path, name, file.variables[name], name in coordinates, doubts)
                for name in list(file.variables)[:MAX_VARIABLES]
            ]


def _stored(
    path: Path, name: str, variable: Any, is_coordinate: bool, doubts: tuple[str, ...]
) -> Stored:
    whole = data = variable.data
    while isinstance(whole.base, np.ndarray):
        whole = whole.base
    start = data.ctypes.data - whole.ctypes.data
    raw = Raw(start, data.shape, data.dtype, data.strides[0] if variable.isrec else 0)
    stored = Stored(
        name,
        data.shape,
        data.dtype,
        partial(raw.read_path, path),
        dimensions=tuple(variable.dimensions),
        is_coordinate=is_coordinate,
        doubts=doubts,
    )
    attributes = {key: value for key, value in variable._attributes.items() if matters(key)}
    return decoded(stored, attributes, netcdf=True)
