"""Reading one array of plain numbers, whole, from a file in any of the formats."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr.array_files.formats import failures_explained, list_arrays
from sdr.array_files.names import check_readable, listed, named, without_numbers
from sdr.array_files.stored import Stored, as_complex, in_memory
from sdr.array_files.table import read_table
from sdr.errors import InputError

_log = logging.getLogger(__name__)

_SPARE_BYTES = 2**24  # for what a MATLAB struct holds beside the array


def read_array(
    path: Path, variable: str = "", *, most_values: int, option: str = "--variable"
) -> NDArray[Any]:
    """The file's only numeric array, or the one named, with the axes that its program shows.

    Pairs of real and imaginary parts are joined, packed values are unpacked, and missing ones are
    NaN. A table of text with one row or column gives one axis. `option` is how a user names a
    variable.
    """
    found = list_arrays(path, 16 * most_values + _SPARE_BYTES)
    if found is None:
        found = [in_memory("", read_table(path, most_values))]
    stored = named(path, found, variable, option) if variable else _only(path, found, option)
    check_readable(path, stored)
    if stored.size > most_values:
        raise InputError(
            f"{path}: {stored} has {stored.size:,} values, and the limit is {most_values:,}; save "
            "a part of it"
        )
    for doubt in stored.doubts:
        _log.warning("%s: %s", path, doubt)
    with failures_explained(path):
        values = stored.read_seen()
    if values.dtype.names:
        values = as_complex(values, stored.complex_dtype)
    return np.asarray(values, values.dtype.newbyteorder("="), order="C")


def _only(path: Path, found: list[Stored], option: str) -> Stored:
    found = [stored for stored in found if not stored.is_link] or found
    halves = {name for stored in found if stored.is_numeric for name in stored.halves}
    numeric = [stored for stored in found if stored.is_numeric and stored.name not in halves]
    arrays = [stored for stored in numeric if not stored.is_coordinate]
    if not arrays:
        raise without_numbers(path, [stored for stored in found if not stored.is_coordinate])
    if len(arrays) > 1:
        raise InputError(
            f"{path}: holds several arrays: {listed(arrays)}; choose one with {option}"
        )
    return arrays[0]
