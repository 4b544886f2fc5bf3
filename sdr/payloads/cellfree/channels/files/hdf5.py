"""Reading HDF5 files, which include MATLAB v7.3 and NetCDF-4 files."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import NDArray

from sdr.payloads.cellfree.channels.files.stored import MAX_VARIABLES, Box, Stored


def list_hdf5(path: Path, matlab: bool) -> list[Stored]:
    found: list[Stored] = []

    def visit(name: str, item: Any) -> bool | None:
        # MATLAB keeps the contents of cells under "#refs#".
        if isinstance(item, h5py.Dataset) and item.shape is not None and name[:1] != "#":
            reverse = matlab or "MATLAB_class" in item.attrs
            read = partial(_read_box, path, name)
            found.append(Stored(name, item.shape, item.dtype, read, reverse, reverse, item.chunks))
        return len(found) >= MAX_VARIABLES or None

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found


def _read_box(path: Path, name: str, box: Box) -> NDArray[Any]:
    """Open the file for each read, since HDF5 locks out writers for as long as it is open."""
    with h5py.File(path, "r") as file:
        return file[name][box]
