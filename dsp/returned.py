"""Checking an array that a user's detector or scheme has returned."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.registry import Registered


def checked_array(
    entry: Registered, value: object, what: str, axes: str, shape: tuple[int, ...], kinds: str
) -> NDArray[Any]:
    """`value`, if it is finite, of this shape, and of one of NumPy's `kinds` of number."""
    wanted = f"return {what} as an array [{axes}], which is {list(shape)} here"
    if not isinstance(value, np.ndarray):
        found = "None" if value is None else f"a {type(value).__name__}"
        raise entry.refuse(f"returned {found}; {wanted}")
    if value.shape != shape:
        raise entry.refuse(f"returned the shape {list(value.shape)}; {wanted}")
    if value.dtype.kind not in kinds:
        number = "complex" if "c" in kinds else "real" if "f" in kinds else "whole"
        raise entry.refuse(f"returned {what} of type {value.dtype}; return {number} numbers")
    if not np.isfinite(value).all():
        raise entry.refuse(f"returned NaN or infinity in its {what}; return finite numbers")
    return np.asarray(value)
