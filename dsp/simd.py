"""A vector of `WIDTH` complex numbers for kernels, since Numba rarely vectorises complex loops.

These functions exist only inside kernels. They emit LLVM's portable vectors, which become the
widest instructions that the processor has. Vectors also have `+`, `-` and `*`, and may be
multiplied by a number. They take their precision from their array, and a mixed result is double.

Arrays must be C-contiguous, and an index must lie within its array. A vector may overhang the end
of its axis: those lanes are read as zeros, and are not written. A real array holds the real parts.
A last axis that is exactly `WIDTH` long may be left out of the index, which is faster.

Numba's cache does not notice a change in this file, so touch the kernels' files after one.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from dsp.arrays import Complex
from dsp.compiled import kernel

WIDTH = 8

Vector = Any
Index = int | tuple[int, ...]

_PARTS = range(2 * WIDTH)  # Real and imaginary parts alternate, as in memory.
_INT = ir.IntType(32)


def load(array: NDArray[Any], index: Index) -> Vector:
    """The entries from `index` on, along the last axis."""


def store(array: NDArray[Any], index: Index, vector: Vector) -> None:
    """Write from `index` on, along the last axis."""


def gather(array: NDArray[Any], index: Index) -> Vector:
    """The entries from `index` on, along the first axis."""


def scatter(array: NDArray[Any], index: Index, vector: Vector) -> None:
    """Write from `index` on, along the first axis."""


def full(value: complex) -> Vector:
    """`value` in every lane, in its own precision."""


def double(vector: Vector) -> Vector:
    """The same values in double precision."""


def conj(vector: Vector) -> Vector:
    """The conjugates."""


def power(vector: Vector) -> Vector:
    """The squared magnitudes."""


def inverse_root(vector: Vector) -> Vector:
    """One over the square root of each real part."""


def reverse(vector: Vector) -> Vector:
    """The lanes in the opposite order."""


def interleave(first: Vector, second: Vector, run: int) -> Any:
    """Two vectors that take `run` lanes from each in turn. `run` is a power of two."""


def total(vector: Vector) -> Any:
    """The sum of the lanes, as a complex number."""


@kernel
def aligned_zeros(count: int) -> Complex:
    """In single precision, and placed so that no vector straddles two lines of the cache."""
    zeros = np.zeros(count + WIDTH, np.complex64)
    skipped = -(np.int64(zeros.ctypes.data) // zeros.itemsize) % WIDTH
    return zeros[skipped : skipped + count]


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, part: Any, llvm: Any) -> None:
        self.part, self.llvm = part, ir.VectorType(llvm, 2 * WIDTH)
        super().__init__(f"complex vector of {part}")


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))
_SINGLE, _DOUBLE = _Vector(types.float32, ir.FloatType()), _Vector(types.float64, ir.DoubleType())


def _kind_of(*others: Any) -> Any:
    """The type of vector that holds these numbers or vectors."""
    singles = _SINGLE, types.float32, types.complex64
    return _SINGLE if all(other in singles for other in others) else _DOUBLE


def _shuffle(builder: Any, first: Any, parts: Iterable[int], second: Any = None) -> Any:
    order = [*parts]
    return builder.shuffle_vector(first, second or first, ir.VectorType(_INT, len(order))(order))


def _join(builder: Any, real: Any, imaginary: Any) -> Any:
    return _shuffle(builder, real, (n + n % 2 * len(_PARTS) for n in _PARTS), imaginary)


def _in_precision(builder: Any, value: Any, part: Any) -> Any:
    if value.type.element == part:
        return value
    convert = builder.fpext if part == _DOUBLE.llvm.element else builder.fptrunc
    return convert(value, ir.VectorType(part, value.type.count))


def _locate(axis: int, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """An entry's address, the bytes to the next one along `axis`, and how many are left there."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = [(arguments[1], index_type)]
    if isinstance(index_type, types.BaseTuple):
        index = [*zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)]
    at = [context.cast(builder, *each, types.intp) for each in index]
    if len(at) < array_type.ndim:
        at, left = [*at, at[0].type(0)], at[0].type(WIDTH)
    else:
        left = builder.sub(cgutils.unpack_tuple(builder, array.shape)[axis], at[axis])
    start = cgutils.get_item_pointer(context, builder, array_type, array, at)
    return start, cgutils.unpack_tuple(builder, array.strides)[axis], left


def _access(axis: int, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Read a vector along `axis`, or write the one that is the third argument."""
    start, stride, left = _locate(axis, context, builder, signature, arguments)
    dtype, writes = signature.args[0].dtype, len(arguments) > 2
    part, parts = _kind_of(dtype).llvm.element, 1 + isinstance(dtype, types.Complex)
    whole, entry = ir.VectorType(part, parts * WIDTH), ir.VectorType(part, parts)
    entry_bytes, align = dtype.bitwidth // 8, dtype.bitwidth // 8 // parts
    vector = whole(None)
    if writes:
        vector = _shuffle(
            builder, _in_precision(builder, arguments[2], part), _PARTS[:: 2 // parts]
        )

    def address(lane: Any, pointee: Any) -> Any:
        return cgutils.pointer_add(builder, start, builder.mul(lane, stride), pointee.as_pointer())

    def move(place: Any, value: Any) -> Any:
        if not writes:
            return builder.load(place, align=align)
        builder.store(value, place, align=align)
        return value

    result, spare = (cgutils.alloca_once(builder, whole) for _ in range(2))
    with builder.if_else(builder.icmp_signed(">=", left, left.type(WIDTH)), True) as (fits, hangs):
        with fits:
            if axis:
                builder.store(move(builder.bitcast(start, whole.as_pointer()), vector), result)
            else:
                lanes = [
                    move(
                        address(left.type(lane), entry),
                        _shuffle(builder, vector, range(parts * lane, parts * lane + parts)),
                    )
                    for lane in range(WIDTH)
                ]
                while len(lanes) > 1:
                    order, pairs = (
                        range(2 * lanes[0].type.count),
                        zip(lanes[::2], lanes[1::2], strict=True),
                    )
                    lanes = [_shuffle(builder, first, order, second) for first, second in pairs]
                builder.store(lanes[0], result)
        with hangs:  # It goes through memory, since longer code here would slow the whole loop.
            builder.store(vector, spare)
            runs, run = (left.type(1), left) if axis else (left, left.type(1))
            with cgutils.for_range(builder, runs) as loop:
                kept = builder.gep(builder.bitcast(spare, entry.as_pointer()), [loop.index])
                places = kept, address(loop.index, entry)
                cgutils.raw_memcpy(builder, *places[:: -1 if writes else 1], run, entry_bytes)
            builder.store(builder.load(spare), result)
    if writes:
        return context.get_dummy_value()
    order = _PARTS if parts == 2 else [WIDTH if n % 2 else n // 2 for n in _PARTS]
    return _shuffle(builder, builder.load(result), order, whole(None))


def _spread(context: Any, builder: Any, value: Any, number: Any, kind: Any) -> Any:
    """A number in every lane."""
    exact = types.complex64 if kind == _SINGLE else types.complex128
    value, vector = context.cast(builder, value, number, exact), kind.llvm(None)
    for part in range(2):
        vector = builder.insert_element(vector, builder.extract_value(value, part), _INT(part))
    return _shuffle(builder, vector, [0, 1] * WIDTH)


def _multiply(builder: Any, left: Any, right: Any) -> Any:
    real, imaginary = (_shuffle(builder, right, (n & ~1 | k for n in _PARTS)) for k in range(2))
    crossed = builder.fmul(_shuffle(builder, left, (n ^ 1 for n in _PARTS)), imaginary)
    straight = builder.fmul(left, real)
    return _join(builder, builder.fsub(straight, crossed), builder.fadd(straight, crossed))


def _arithmetic(emit: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, other = signature.return_type, signature.args[1]
    left, right = _in_precision(builder, arguments[0], kind.llvm.element), arguments[1]
    if isinstance(other, _Vector):
        return emit(builder, left, _in_precision(builder, right, kind.llvm.element))
    right = _spread(context, builder, right, other, kind)
    if isinstance(other, types.Complex):
        return emit(builder, left, right)
    return builder.fmul(left, _shuffle(builder, right, [0] * len(_PARTS)))


def _power(builder: Any, vector: Any) -> Any:
    squares = builder.fmul(vector, vector)
    sums = builder.fadd(squares, _shuffle(builder, squares, (n ^ 1 for n in _PARTS)))
    return _join(builder, sums, vector.type(None))


def _inverse_root(builder: Any, vector: Any) -> Any:
    real = _shuffle(builder, vector, _PARTS[::2])
    name = f"llvm.sqrt.v{WIDTH}{real.type.element.intrinsic_name}"
    root = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(real.type, [real.type]), name
    )
    inverse = builder.fdiv(real.type([1.0] * WIDTH), builder.call(root, [real]))
    return _shuffle(builder, inverse, (WIDTH if n % 2 else n // 2 for n in _PARTS), real.type(None))


def _interleave(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first, second, run = arguments
    results = [cgutils.alloca_once_value(builder, each) for each in (first, second)]
    for lanes in (2**n for n in range(WIDTH.bit_length() - 1)):
        runs = [range(at, at + 2 * lanes) for at in _PARTS[:: 2 * lanes]]
        order = [n + shift for parts in runs for shift in (0, len(_PARTS)) for n in parts]
        with builder.if_then(builder.icmp_signed("==", run, run.type(lanes))):
            for result, at in zip(results, (0, len(_PARTS)), strict=True):
                builder.store(_shuffle(builder, first, order[at:][: len(_PARTS)], second), result)
    return context.make_tuple(builder, signature.return_type, [*map(builder.load, results)])


def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (vector,), number = arguments, context.make_complex(builder, signature.return_type)
    while (half := vector.type.count // 2) > 1:
        vector = builder.fadd(*(_shuffle(builder, vector, range(n, n + half)) for n in (0, half)))
    number.real, number.imag = (builder.extract_element(vector, _INT(n)) for n in range(2))
    return number._getvalue()


def _define(function: Any, typer: Callable[..., Any], emit: Any, *arguments: Any) -> None:
    type_callable(function)(lambda _: typer)
    lower_builtin(function, *arguments)(emit)


def _type_read(array: Any, index: Any) -> Any:
    return _kind_of(array.dtype) if array.layout == "C" else None


def _type_write(array: Any, index: Any, vector: Any) -> Any:
    return types.void if array.layout == "C" and array.mutable else None


def _type_arithmetic(left: Any, right: Any) -> Any:
    return _kind_of(left, right) if isinstance(left, _Vector) and type(right) is _Vector else None


def _type_product(left: Any, right: Any) -> Any:
    by_number = isinstance(left, _Vector) and isinstance(right, types.Number)
    return left if by_number else _type_arithmetic(left, right)


def _define_all() -> None:
    for axis, read, write in (-1, load, store), (0, gather, scatter):
        _define(read, _type_read, partial(_access, axis), types.Array, types.Any)
        _define(write, _type_write, partial(_access, axis), types.Array, types.Any, _Vector)
    for operation in operator.add, operator.iadd, operator.sub, operator.isub:
        emit = ir.IRBuilder.fadd if "add" in operation.__name__ else ir.IRBuilder.fsub
        _define(operation, _type_arithmetic, partial(_arithmetic, emit), _Vector, _Vector)
    for operation in operator.mul, operator.imul:
        _define(operation, _type_product, partial(_arithmetic, _multiply), _Vector, _Vector)
        lower_builtin(operation, _Vector, types.Number)(partial(_arithmetic, _multiply))
    lanewise: dict[Any, Callable[[Any, Any], Any]] = {
        double: lambda builder, v: _in_precision(builder, v, _DOUBLE.llvm.element),
        conj: lambda builder, v: builder.fmul(v, v.type([1.0, -1.0] * WIDTH)),
        power: _power,
        inverse_root: _inverse_root,
        reverse: lambda builder, v: _shuffle(builder, v, (n ^ 1 for n in reversed(_PARTS))),
    }
    for function, each in lanewise.items():
        typer = (lambda vector: _DOUBLE) if function is double else (lambda vector: vector)
        _define(function, typer, lambda _, builder, __, v, each=each: each(builder, *v), _Vector)
    _define(
        full,
        lambda value: _kind_of(value),
        lambda context, builder, kinds, value: _spread(
            context, builder, *value, *kinds.args, kinds.return_type
        ),
        types.Number,
    )
    pair = _Vector, _Vector, types.Integer
    _define(interleave, lambda first, second, run: types.UniTuple(first, 2), _interleave, *pair)
    numbers = {_SINGLE: types.complex64, _DOUBLE: types.complex128}
    _define(total, lambda vector: numbers[vector], _total, _Vector)


_define_all()
