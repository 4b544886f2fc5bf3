"""Checking the arrays that a user gives, before anything transmits."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr.errors import InputError

MOST_VALUES = 100_000_000
LARGEST = 1e300
"""Under this, the sum of any number of APs fits a float."""


def checked_array(given: object, name: str) -> NDArray[Any]:
    """`given` as an array of finite numbers. `name` is that of its AP or its file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            array = np.asarray(given)
    except (ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{name}: not an array ({error!s:.200}); give one array of numbers"
        ) from None
    if array.dtype.kind not in "biufc":
        what = {"U": "text", "S": "text", "O": f"a {type(given).__name__} of Python objects"}
        raise InputError(
            f"{name}: holds {what.get(array.dtype.kind, f'values of type {array.dtype!s:.60}')}; "
            "give one dense array of real or complex numbers"
        )
    if not array.size:
        raise InputError(f"{name}: is empty, with the shape {array.shape}; give at least one value")
    if array.size > MOST_VALUES:
        raise InputError(
            f"{name}: has {array.size:,} values, and the limit is {MOST_VALUES:,}; "
            "add them in several pieces"
        )
    if np.ma.is_masked(given):
        raise InputError(f"{name}: has masked values; replace them, as with .filled(0)")
    if array.dtype.kind in "fc":
        _check_sizes(array, name)
    return array


def require_one_shape(shapes: Sequence[tuple[int, ...]], names: Sequence[str]) -> None:
    usual = usual_index(shapes)
    for shape, name in zip(shapes, names, strict=True):
        if shape != shapes[usual]:
            raise InputError(
                f"{name}: has the shape {shape}, but {names[usual]} has {shapes[usual]}; "
                "give all arrays one shape"
            )


def usual_index(kinds: Sequence[object]) -> int:
    """The first of the most common kind, against which the others are odd."""
    return max(range(len(kinds)), key=lambda index: kinds.count(kinds[index]))


def _check_sizes(array: NDArray[Any], name: str) -> None:
    axes = (array.real, array.imag) if array.dtype.kind == "c" else (array,)
    with np.errstate(all="ignore"):
        if all(-LARGEST <= float(axis.min()) <= float(axis.max()) <= LARGEST for axis in axes):
            return
        finite = np.isfinite(array)
        place = np.unravel_index(
            abs(array).argmax() if finite.all() else finite.argmin(), array.shape
        )
    where = f" at {list(map(int, place))}" if place else ""
    if finite.all():
        raise InputError(f"{name}: has a value past {LARGEST:g}{where}; scale all arrays down")
    what = "NaN" if math.isnan(abs(array[place])) else "infinity"
    raise InputError(f"{name}: holds {what}{where}; give finite values, as np.nan_to_num does")
