"""A vector of single-precision numbers, in which a kernel keeps its sums in registers.

These operations emit LLVM's portable vectors. Nothing checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

LANES = 32 if "+avx512f" in get_host_cpu_features() else 16
"""A vector fills two registers of AVX or of AVX-512."""

_VECTOR_IR = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _VectorType(f"float32x{LANES}")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR_IR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR_IR.as_pointer())


def _zeros(_: Any) -> Any:
    return _VECTOR(), lambda *_: ir.Constant(_VECTOR_IR, None)


def _load(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _VECTOR(types.float32[::1], types.intp), emit


def _store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(types.float32[::1], types.intp, _VECTOR), emit


def _add_scaled(_: Any, total: Any, factor: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, factor, vector = arguments
        first = builder.insert_element(_VECTOR_IR(None), factor, ir.IntType(32)(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        product = builder.fmul(factors, vector, flags=["contract"])
        return builder.fadd(total, product, flags=["contract"])

    return _VECTOR(_VECTOR, types.float32, _VECTOR), emit


zeros = intrinsic(_zeros)
"""`zeros()` has zero in every lane."""
load = intrinsic(_load)
"""`load(array, start)` is the vector `array[start : start + LANES]`."""
store = intrinsic(_store)
"""`store(array, start, vector)` writes `array[start : start + LANES]`."""
add_scaled = intrinsic(_add_scaled)
"""`add_scaled(total, factor, vector)` is `total + factor * vector`."""
