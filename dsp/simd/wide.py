"""A vector of single-precision numbers, in which a kernel keeps its sums in registers.

These operations emit LLVM's portable vectors. Nothing checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from dsp.simd.unchecked import LongVector, load_and_store

LANES = 32 if "+avx512f" in get_host_cpu_features() else 16
"""A vector fills two registers of AVX or of AVX-512."""

_VECTOR = LongVector(types.float32, LANES)
_VECTOR_IR = ir.VectorType(ir.FloatType(), LANES)


def _zeros(_: Any) -> Any:
    return _VECTOR(), lambda *_: ir.Constant(_VECTOR_IR, None)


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
load, store = load_and_store(_VECTOR)
add_scaled = intrinsic(_add_scaled)
"""`add_scaled(total, factor, vector)` is `total + factor * vector`."""
