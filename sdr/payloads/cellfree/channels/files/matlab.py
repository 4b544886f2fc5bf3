"""MATLAB's files up to v7, which can only be loaded whole."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from sdr.payloads.cellfree.channels.files.stored import Stored, check_loadable

_MAX_DEPTH = 8


def list_mat(path: Path) -> list[Stored]:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of objects and names that do not concern us
        sizes = [
            math.prod(shape) * (8 if kind == "single" else 16)
            for _, shape, kind in whosmat(file)
            if kind != "sparse"
        ]
        check_loadable(path, max(sum(sizes), path.stat().st_size), "save it with '-v7.3'")
        file.seek(0)
        variables = loadmat(file)
    named = ((name, value) for name, value in variables.items() if not name.startswith("__"))
    return [stored for name, value in named for stored in _arrays(name, value)]


def _arrays(name: str, value: Any) -> Iterator[Stored]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1 and name.count(".") < _MAX_DEPTH:
        for field in value.dtype.names:
            yield from _arrays(f"{name}.{field}", value[field].item())
    else:  # MATLAB's arrays are column-major, so the transpose is in the order of storage
        read = value.T.__getitem__
        yield Stored(name, value.T.shape, value.dtype, read, column_major=True, matlab=True)
