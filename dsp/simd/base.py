"""The vectors' type in Numba and in LLVM, and the instructions that all operations use."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

WIDTH = 8
LANES = range(WIDTH)
PARTS = range(2 * WIDTH)
"""Those of a complex vector. Real and imaginary parts alternate, as in memory."""
INT = ir.IntType(32)


class VectorType(types.Type):  # type: ignore[misc]
    """A number has one part if it is real, and two if it is complex."""

    def __init__(self, number: Any) -> None:
        self.number, self.parts = number, 1 + isinstance(number, types.Complex)
        self.bits = number.bitwidth // self.parts
        self.part = ir.FloatType() if self.bits == 32 else ir.DoubleType()
        self.llvm = ir.VectorType(self.part, self.parts * WIDTH)
        super().__init__(f"{number}x{WIDTH}")


register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


@cache
def vector_type(parts: int, bits: int) -> Any:
    return VectorType(getattr(types, f"complex{2 * bits}" if parts == 2 else f"float{bits}"))


def parts_of(kind: Any) -> int:
    """For the type of a vector or of a number."""
    return kind.parts if isinstance(kind, VectorType) else 1 + isinstance(kind, types.Complex)


def shuffle(builder: Any, first: Any, parts: Iterable[int], second: Any = None) -> Any:
    """Pick `parts` by their places in `first`, and then in `second`."""
    order = [*parts]
    return builder.shuffle_vector(first, second or first, ir.VectorType(INT, len(order))(order))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def convert(builder: Any, vector: Any, kind: Any) -> Any:
    """To any precision, and from real to complex."""
    if vector.type.element != kind.part:
        resize = builder.fpext if kind.bits == 64 else builder.fptrunc
        vector = resize(vector, ir.VectorType(kind.part, vector.type.count))
    if vector.type.count < kind.llvm.count:
        return shuffle(
            builder, vector, (WIDTH if n % 2 else n // 2 for n in PARTS), vector.type(None)
        )
    return vector
