"""The one way kernels are compiled: cached on disk, and free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything in fast-math but its assumption that no NaN or infinity occurs.
_FAST = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: _Function) -> _Function:
    """Compile `function` with Numba when it is first called."""
    options = {"cache": True, "nogil": True, "fastmath": _FAST, "error_model": "numpy"}
    return cast(_Function, numba.njit(**options, no_cfunc_wrapper=True)(function))
