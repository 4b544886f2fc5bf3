"""The LLVM code for arithmetic on vectors."""

from typing import Any

from numba import types
from numba.core import cgutils

from dsp.simd.base import (
    INT,
    LANES,
    PARTS,
    WIDTH,
    VectorType,
    call,
    convert,
    parts_of,
    shuffle,
    vector_type,
)


def type_operation(left: Any, right: Any) -> Any:
    if not (isinstance(left, VectorType) and isinstance(right, VectorType | types.Number)):
        return None
    bits = max(left.bits, right.bits) if isinstance(right, VectorType) else left.bits
    return vector_type(max(left.parts, parts_of(right)), bits)


def operate(emit: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Bring both operands to one precision. A real factor stays real, which saves work."""
    result, operands = signature.return_type, []
    for value, given in zip(arguments, signature.args, strict=True):
        kind = vector_type(parts_of(given), result.bits) if emit is multiply else result
        is_vector = isinstance(given, VectorType)
        operands.append(
            convert(builder, value, kind)
            if is_vector
            else _spread(context, builder, value, given, kind)
        )
    return emit(builder, *operands)


def multiply(builder: Any, left: Any, right: Any) -> Any:
    if left.type.count < right.type.count:
        left, right = right, left
    if right.type.count == WIDTH:
        parts = left.type.count // WIDTH
        return builder.fmul(left, shuffle(builder, right, sorted([*LANES] * parts)))
    by_real, by_imaginary = (shuffle(builder, right, (n & ~1 | k for n in PARTS)) for k in (0, 1))
    crossed = builder.fmul(shuffle(builder, left, (n ^ 1 for n in PARTS)), by_imaginary)
    straight, alternating = builder.fmul(left, by_real), (n + n % 2 * len(PARTS) for n in PARTS)
    less, more = builder.fsub(straight, crossed), builder.fadd(straight, crossed)
    return shuffle(builder, less, alternating, more)


def full(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _spread(context, builder, arguments[0], signature.args[0], signature.return_type)


def _spread(context: Any, builder: Any, value: Any, number: Any, kind: Any) -> Any:
    value, vector = context.cast(builder, value, number, kind.number), kind.llvm(None)
    for n in range(kind.parts):
        part = builder.extract_value(value, n) if kind.parts == 2 else value
        vector = builder.insert_element(vector, part, INT(n))
    return shuffle(builder, vector, [*range(kind.parts)] * WIDTH)


def real(builder: Any, vector: Any) -> Any:
    return shuffle(builder, vector, PARTS[::2])


def conj(builder: Any, vector: Any) -> Any:
    return builder.fmul(vector, vector.type([1.0, -1.0] * WIDTH))


def reverse(builder: Any, vector: Any) -> Any:
    return shuffle(builder, vector, (n ^ 1 for n in reversed(PARTS)))


def power(builder: Any, vector: Any) -> Any:
    squares = builder.fmul(vector, vector)
    return builder.fadd(*(shuffle(builder, squares, PARTS[n::2]) for n in range(2)))


def inverse_root(builder: Any, vector: Any) -> Any:
    name = f"llvm.sqrt.v{WIDTH}{vector.type.element.intrinsic_name}"
    return builder.fdiv(vector.type([1.0] * WIDTH), call(builder, name, vector.type, vector))


def interleave(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A shuffle is fixed when it is compiled, so each short `run` has a branch of its own."""
    first, second, run = arguments
    results = [cgutils.alloca_once_value(builder, each) for each in (first, second)]
    for lanes in (2**n for n in range(WIDTH.bit_length() - 1)):
        runs = [range(at, at + 2 * lanes) for at in PARTS[:: 2 * lanes]]
        order = [n + shift for parts in runs for shift in (0, len(PARTS)) for n in parts]
        with builder.if_then(builder.icmp_signed("==", run, run.type(lanes))):
            for result, at in zip(results, (0, len(PARTS)), strict=True):
                builder.store(shuffle(builder, first, order[at:][: len(PARTS)], second), result)
    return context.make_tuple(builder, signature.return_type, [*map(builder.load, results)])


def total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (vector,), (kind,) = arguments, signature.args
    while (half := vector.type.count // 2) >= kind.parts:
        vector = builder.fadd(*(shuffle(builder, vector, range(n, n + half)) for n in (0, half)))
    parts = [builder.extract_element(vector, INT(n)) for n in range(kind.parts)]
    return cgutils.pack_struct(builder, parts) if kind.parts == 2 else parts[0]
