"""The files that `airsum sum` reads and writes."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from airsum.sums import MOST_APS
from sdr.array_files.whole import read_array
from sdr.errors import InputError
from sdr.payloads.vectors.inputs import MOST_VALUES, checked_array, require_one_shape


def _write_mat(file: IO[bytes], values: NDArray[Any]) -> None:
    from scipy.io import savemat

    savemat(file, {"total": values})  # In MATLAB, a variable named sum would hide the function.


def _write_hdf5(file: IO[bytes], values: NDArray[Any]) -> None:
    import h5py

    with h5py.File(file, "w") as opened:
        opened["total"] = values


_WRITERS: dict[str, Callable[[IO[bytes], NDArray[Any]], None]] = {
    ".npy": lambda file, values: np.save(file, values),
    ".npz": lambda file, values: np.savez(file, total=values),
    ".mat": _write_mat,
    ".h5": _write_hdf5,
    ".hdf5": _write_hdf5,
    ".csv": lambda file, values: np.savetxt(file, np.atleast_1d(values), "%.17g", ","),
}


def read_inputs(files: Sequence[Path], variable: str) -> list[NDArray[Any]]:
    if len(files) > MOST_APS:
        raise InputError(f"{len(files)} files are given, and the limit is {MOST_APS}; give fewer")
    arrays = [
        checked_array(read_array(file, variable, most_values=MOST_VALUES), str(file))
        for file in files
    ]
    require_one_shape([array.shape for array in arrays], list(map(str, files)))
    return arrays


def check_output(out: Path, files: Sequence[Path], arrays: Sequence[NDArray[Any]] = ()) -> None:
    """Refuse now what would fail, or lose an input, only after the sum."""
    suffix, folder = out.suffix.lower(), os.path.dirname(os.path.realpath(out))  # noqa: PTH120
    if suffix not in _WRITERS or os.path.isdir(out):  # noqa: PTH112 (Path's raises for a long name)
        raise InputError(f"--out {out}: name a file that ends in one of {', '.join(_WRITERS)}")
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):  # noqa: PTH112
        raise InputError(f"--out {out}: {folder} is no folder that can be written; choose another")
    if os.path.realpath(out) in map(os.path.realpath, files):
        raise InputError(f"--out {out}: that is one of the arrays to add; choose another name")
    if suffix == ".csv" and any(each.ndim > 2 or each.dtype.kind == "c" for each in arrays):
        raise InputError(f"--out {out}: a table takes real values on one or two axes; use .npy")


def write_sum(out: Path, values: NDArray[Any]) -> None:
    """A failure leaves any earlier file as it was."""
    target = out.resolve()
    partial = target.with_name(f".{os.getpid()}.partial")
    try:
        with partial.open("w+b") as file:
            _WRITERS[out.suffix.lower()](file, values)
        partial.replace(target)
    except OSError as error:
        raise InputError(f"--out {out}: {error.strerror or error}; choose another") from None
    finally:
        partial.unlink(missing_ok=True)
