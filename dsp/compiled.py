"""The one way kernels are compiled: cached on disk, and free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything in fast-math but its assumption that no NaN or infinity occurs.
_FAST = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: _Function) -> _Function:
    """Compile `function` with Numba when it is first called."""
    options = {"cache": True, "nogil": True, "fastmath": _FAST, "error_model": "numpy"}
    return cast(_Function, numba.njit(**options, no_cfunc_wrapper=True)(function))


def inlined(function: _Function) -> _Function:
    """Compile `function` into each kernel that calls it, so that the caller's loop vectorises."""
    options = {"forceinline": True, "fastmath": _FAST, "error_model": "numpy"}
    return cast(_Function, numba.njit(**options, no_cfunc_wrapper=True)(function))


def _use_widest_vectors(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        attributes = builder.function.attributes
        attributes.add("noinline")  # Its caller lacks the preference.
        set.add(attributes, '"prefer-vector-width"="512"')  # llvmlite's own `add` refuses it.

    return numba.void(), emit


use_widest_vectors = intrinsic(_use_widest_vectors)
"""A kernel with long loops calls this first, as LLVM otherwise uses half of AVX-512's width."""
