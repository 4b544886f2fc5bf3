"""Vectors of `WIDTH` real or complex numbers, since Numba rarely vectorises short or complex loops.

Internal. These functions exist only in kernels. They emit LLVM's portable vectors, which become the
widest instructions that the processor has. A vector has the type of its array. Vectors also have
`+`, `-` and `*`, whose result has the type that NumPy would give it. A number may stand on the
right of these, and takes the vector's precision.

Arrays must be C-contiguous, and an index must lie within its array. A vector may overhang the end
of its axis: those lanes are read as zeros, and are not written. A last axis that is exactly `WIDTH`
long may be left out of the index, which is faster.

`int16` and `wide` hold longer vectors without these checks, for the LDPC decoder and for filters.

Numba's cache does not notice a change in this package, so touch the kernels' files after one.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from dsp.arrays import Complex
from dsp.compiled import kernel
from dsp.simd import arithmetic, memory
from dsp.simd.base import WIDTH as WIDTH
from dsp.simd.base import VectorType, vector_type

Vector = Any
Index = int | tuple[int, ...]


def load(array: NDArray[Any], index: Index) -> Vector:
    """The entries from `index` on, along the last axis."""


def store(array: NDArray[Any], index: Index, vector: Vector) -> None:
    """Write from `index` on, along the last axis."""


def gather(array: NDArray[Any], index: Index) -> Vector:
    """The entries from `index` on, along the first axis."""


def scatter(array: NDArray[Any], index: Index, vector: Vector) -> None:
    """Write from `index` on, along the first axis."""


def full(value: complex | np.inexact[Any]) -> Vector:
    """`value` in every lane, with its own type."""


def real(vector: Vector) -> Vector:
    """The real parts."""


def conj(vector: Vector) -> Vector:
    """The conjugates of complex numbers."""


def power(vector: Vector) -> Vector:
    """The squared magnitudes of complex numbers."""


def inverse_root(vector: Vector) -> Vector:
    """One over the square root of real numbers."""


def reverse(vector: Vector) -> Vector:
    """Complex numbers in the opposite order."""


def interleave(first: Vector, second: Vector, run: int) -> Any:
    """Two complex vectors that take `run` lanes from each in turn. `run` is a power of two."""


def total(vector: Vector) -> Any:
    """The sum of the lanes."""


@kernel
def aligned_zeros(count: int) -> Complex:
    """In single precision, and placed so that no vector straddles two lines of the cache."""
    zeros = np.zeros(count + WIDTH, np.complex64)
    skipped = -(np.int64(zeros.ctypes.data) // zeros.itemsize) % WIDTH
    return zeros[skipped : skipped + count]


def _define(function: Any, typer: Callable[..., Any], emit: Any, *arguments: Any) -> None:
    """Tell Numba the type of a function's result, and the code to `emit` for it."""
    type_callable(function)(lambda _: typer)
    lower_builtin(function, *arguments)(emit)


def _define_lanewise(function: Any, takes: int, gives: int, emit: Callable[..., Any]) -> None:
    """It `takes` and `gives` numbers of one part or two."""

    def typer(vector: Any) -> Any:
        return vector_type(gives, vector.bits) if vector.parts == takes else None

    _define(function, typer, lambda _, builder, __, values: emit(builder, *values), VectorType)


for _axis, _read, _write in (-1, load, store), (0, gather, scatter):
    _access = partial(memory.access, _axis)
    _define(_read, memory.type_read, _access, types.Array, types.Any)
    _define(_write, memory.type_write, _access, types.Array, types.Any, VectorType)
for _operators, _emit in (
    ((operator.add, operator.iadd), ir.IRBuilder.fadd),
    ((operator.sub, operator.isub), ir.IRBuilder.fsub),
    ((operator.mul, operator.imul), arithmetic.multiply),
):
    for _operator in _operators:
        _operate = partial(arithmetic.operate, _emit)
        _define(_operator, arithmetic.type_operation, _operate, VectorType, types.Any)
_define(full, lambda value: VectorType(value), arithmetic.full, types.Number)
_define(total, lambda vector: vector.number, arithmetic.total, VectorType)
_define(
    interleave,
    lambda first, second, run: types.UniTuple(first, 2),
    arithmetic.interleave,
    VectorType,
    VectorType,
    types.Integer,
)
_define_lanewise(real, 2, 1, arithmetic.real)
_define_lanewise(conj, 2, 2, arithmetic.conj)
_define_lanewise(power, 2, 1, arithmetic.power)
_define_lanewise(inverse_root, 1, 1, arithmetic.inverse_root)
_define_lanewise(reverse, 2, 2, arithmetic.reverse)
