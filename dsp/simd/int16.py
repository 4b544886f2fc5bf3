"""A vector of 16-bit integers for kernels, which cannot otherwise stay in 16 bits.

Numba widens every integer to 64 bits. These operations emit LLVM's portable vectors, which become
the widest instructions that the processor has. Vectors also have `+`, `-`, `^` and `>>`, which
wrap around on overflow. Nothing checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from dsp.simd.unchecked import LongVector, load_and_store

LANES = 32

_VECTOR = LongVector(types.int16, LANES)
_VECTOR_IR = ir.VectorType(ir.IntType(16), LANES)
_ZEROS = ir.Constant(_VECTOR_IR, None)

Vector = Any


def _full(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_ZEROS, arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _VECTOR(types.int16), emit


def _any_negative(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        signs = builder.bitcast(builder.icmp_signed("<", arguments[0], _ZEROS), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", signs, signs.type(0))

    return types.boolean(_VECTOR), emit


def _where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed("<", *arguments[:2]), *arguments[2:])

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR, _VECTOR), emit


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    def typed(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments)

        return _VECTOR(_VECTOR, _VECTOR), emit

    lanewise = intrinsic(typed)
    overload(operation)(lambda a, b: (lambda a, b: lanewise(a, b)) if a == b == _VECTOR else None)


load, store = load_and_store(_VECTOR)
full = intrinsic(_full)
"""`full(value)` has `value` in every lane."""
any_negative = intrinsic(_any_negative)
"""`any_negative(vector)` is whether any lane is below zero."""
where_less = intrinsic(_where_less)
"""`where_less(a, b, then, otherwise)` is NumPy's `where(a < b, then, otherwise)`."""

_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.xor, "xor")
_define(operator.rshift, "ashr")
