"""Vectors of `WIDTH` real or complex numbers, since Numba rarely vectorises short or complex loops.

These functions exist only inside kernels. They emit LLVM's portable vectors, which become the
widest instructions that the processor has. A vector has the type of its array. Vectors also have
`+`, `-` and `*`, whose result has the type that NumPy would give it. A number may stand on the
right of these, and takes the vector's precision.

Arrays must be C-contiguous, and an index must lie within its array. A vector may overhang the end
of its axis: those lanes are read as zeros, and are not written.
A last axis that is exactly `WIDTH` long may be left out of the index, which is faster.

Numba's cache does not notice a change in this file, so touch the kernels' files after one.
"""

import operator
from collections.abc import Callable, Iterable
from functools import cache, partial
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

_LANES = range(WIDTH)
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


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, number: Any) -> None:
        self.number, self.parts = number, 1 + isinstance(number, types.Complex)
        self.bits = number.bitwidth // self.parts
        self.part = ir.FloatType() if self.bits == 32 else ir.DoubleType()
        self.llvm = ir.VectorType(self.part, self.parts * WIDTH)
        super().__init__(f"{number}x{WIDTH}")


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


@cache
def _kind(parts: int, bits: int) -> Any:
    return _Vector(getattr(types, f"complex{2 * bits}" if parts == 2 else f"float{bits}"))


def _shuffle(builder: Any, first: Any, parts: Iterable[int], second: Any = None) -> Any:
    order = [*parts]
    return builder.shuffle_vector(first, second or first, ir.VectorType(_INT, len(order))(order))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _convert(builder: Any, vector: Any, kind: Any) -> Any:
    """To any precision, and from real to complex."""
    if vector.type.element != kind.part:
        resize = builder.fpext if kind.bits == 64 else builder.fptrunc
        vector = resize(vector, ir.VectorType(kind.part, vector.type.count))
    if vector.type.count < kind.llvm.count:
        return _shuffle(
            builder, vector, (WIDTH if n % 2 else n // 2 for n in _PARTS), vector.type(None)
        )
    return vector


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


def _move(builder: Any, address: Any, value: Any, writes: bool) -> Any:
    """Write `value`, or else read one of its type."""
    address = builder.bitcast(address, value.type.as_pointer())
    if not writes:
        return builder.load(address, align=4)
    builder.store(value, address, align=4)
    return value


def _move_masked(builder: Any, start: Any, left: Any, vector: Any, writes: bool) -> Any:
    count, name = vector.type.count, f"v{vector.type.count}{vector.type.element.intrinsic_name}"
    lanes = ir.VectorType(_INT, count)([n * WIDTH // count for n in range(count)])
    limit = builder.insert_element(lanes, builder.trunc(left, _INT), _INT(0))
    mask = builder.icmp_signed("<", lanes, _shuffle(builder, limit, [0] * count))
    place = builder.bitcast(start, vector.type.as_pointer()), _INT(4), mask
    if not writes:
        return _call(builder, f"llvm.masked.load.{name}.p0{name}", vector.type, *place, vector)
    _call(builder, f"llvm.masked.store.{name}.p0{name}", ir.VoidType(), vector, *place)
    return vector


def _move_strided(builder: Any, start: Any, stride: Any, vector: Any, writes: bool) -> Any:
    parts, lanes = vector.type.count // WIDTH, []
    for lane in _LANES:
        address = cgutils.pointer_add(builder, start, builder.mul(stride, stride.type(lane)))
        entry = _shuffle(builder, vector, range(parts * lane, parts * (lane + 1)))
        lanes.append(_move(builder, address, entry, writes))
    while len(lanes) > 1:
        order, pairs = range(2 * lanes[0].type.count), zip(lanes[::2], lanes[1::2], strict=True)
        lanes = [_shuffle(builder, first, order, second) for first, second in pairs]
    return lanes[0]


def _move_few(builder: Any, start: Any, stride: Any, left: Any, vector: Any, writes: bool) -> Any:
    spare = cgutils.alloca_once_value(builder, vector)
    with cgutils.for_range(builder, left) as lane:
        kept = builder.gep(builder.bitcast(spare, start.type), [lane.index])
        places = kept, cgutils.pointer_add(builder, start, builder.mul(stride, lane.index))
        source, target = places if writes else reversed(places)
        builder.store(builder.load(source), target)
    return builder.load(spare)


def _access(axis: int, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Read a vector along `axis`, or write the one that is the third argument."""
    start, stride, left = _locate(axis, context, builder, signature, arguments)
    kind, writes = _Vector(signature.args[0].dtype), len(arguments) > 2
    given = _convert(builder, arguments[2], kind) if writes else kind.llvm(None), writes
    if axis == 0:
        whole = partial(_move_strided, builder, start, stride)
        partly = partial(_move_few, builder, start, stride, left)
    else:
        whole, partly = partial(_move, builder, start), partial(_move_masked, builder, start, left)
    result = cgutils.alloca_once(builder, kind.llvm)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(WIDTH)), True) as branches:
        for branch, move in zip(branches, (whole, partly), strict=True):
            with branch:
                builder.store(move(*given), result)
    return context.get_dummy_value() if writes else builder.load(result)


def _spread(context: Any, builder: Any, value: Any, number: Any, kind: Any) -> Any:
    value, vector = context.cast(builder, value, number, kind.number), kind.llvm(None)
    for n in range(kind.parts):
        part = builder.extract_value(value, n) if kind.parts == 2 else value
        vector = builder.insert_element(vector, part, _INT(n))
    return _shuffle(builder, vector, [*range(kind.parts)] * WIDTH)


def _full(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _spread(context, builder, arguments[0], signature.args[0], signature.return_type)


def _multiply(builder: Any, left: Any, right: Any) -> Any:
    if left.type.count < right.type.count:
        left, right = right, left
    if right.type.count == WIDTH:
        parts = left.type.count // WIDTH
        return builder.fmul(left, _shuffle(builder, right, sorted([*_LANES] * parts)))
    by_real, by_imaginary = (_shuffle(builder, right, (n & ~1 | k for n in _PARTS)) for k in (0, 1))
    crossed = builder.fmul(_shuffle(builder, left, (n ^ 1 for n in _PARTS)), by_imaginary)
    straight, alternating = builder.fmul(left, by_real), (n + n % 2 * len(_PARTS) for n in _PARTS)
    less, more = builder.fsub(straight, crossed), builder.fadd(straight, crossed)
    return _shuffle(builder, less, alternating, more)


def _arithmetic(emit: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    result, operands = signature.return_type, []
    for value, given in zip(arguments, signature.args, strict=True):
        kind = _kind(_parts_of(given), result.bits) if emit is _multiply else result
        is_vector = isinstance(given, _Vector)
        operands.append(
            _convert(builder, value, kind)
            if is_vector
            else _spread(context, builder, value, given, kind)
        )
    return emit(builder, *operands)


def _power(builder: Any, vector: Any) -> Any:
    squares = builder.fmul(vector, vector)
    return builder.fadd(*(_shuffle(builder, squares, _PARTS[n::2]) for n in range(2)))


def _inverse_root(builder: Any, vector: Any) -> Any:
    name = f"llvm.sqrt.v{WIDTH}{vector.type.element.intrinsic_name}"
    return builder.fdiv(vector.type([1.0] * WIDTH), _call(builder, name, vector.type, vector))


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
    (vector,), (kind,) = arguments, signature.args
    while (half := vector.type.count // 2) >= kind.parts:
        vector = builder.fadd(*(_shuffle(builder, vector, range(n, n + half)) for n in (0, half)))
    parts = [builder.extract_element(vector, _INT(n)) for n in range(kind.parts)]
    return cgutils.pack_struct(builder, parts) if kind.parts == 2 else parts[0]


def _parts_of(kind: Any) -> int:
    return kind.parts if isinstance(kind, _Vector) else 1 + isinstance(kind, types.Complex)


def _type_arithmetic(left: Any, right: Any) -> Any:
    if not (isinstance(left, _Vector) and isinstance(right, _Vector | types.Number)):
        return None
    bits = max(left.bits, right.bits) if isinstance(right, _Vector) else left.bits
    return _kind(max(left.parts, _parts_of(right)), bits)


def _type_read(array: Any, index: Any) -> Any:
    return _Vector(array.dtype) if array.layout == "C" else None


def _type_write(array: Any, index: Any, vector: Any) -> Any:
    fits = array.layout == "C" and array.mutable and vector.parts <= _parts_of(array.dtype)
    return types.void if fits else None


def _define(function: Any, typer: Callable[..., Any], emit: Any, *arguments: Any) -> None:
    type_callable(function)(lambda _: typer)
    lower_builtin(function, *arguments)(emit)


def _define_lanewise(function: Any, takes: int, gives: int, emit: Callable[..., Any]) -> None:
    """It `takes` and `gives` numbers of one part or two."""

    def typer(vector: Any) -> Any:
        return _kind(gives, vector.bits) if vector.parts == takes else None

    _define(function, typer, lambda _, builder, __, values: emit(builder, *values), _Vector)


for _axis, _read, _write in (-1, load, store), (0, gather, scatter):
    _define(_read, _type_read, partial(_access, _axis), types.Array, types.Any)
    _define(_write, _type_write, partial(_access, _axis), types.Array, types.Any, _Vector)
for _name, _emit in ("add", ir.IRBuilder.fadd), ("sub", ir.IRBuilder.fsub), ("mul", _multiply):
    for _operator in getattr(operator, _name), getattr(operator, f"i{_name}"):
        _define(_operator, _type_arithmetic, partial(_arithmetic, _emit), _Vector, types.Any)
_define(full, lambda value: _Vector(value), _full, types.Number)
_define(total, lambda vector: vector.number, _total, _Vector)
_define(
    interleave,
    lambda first, second, run: types.UniTuple(first, 2),
    _interleave,
    *(_Vector, _Vector, types.Integer),
)
_define_lanewise(real, 2, 1, lambda builder, vector: _shuffle(builder, vector, _PARTS[::2]))
_define_lanewise(conj, 2, 2, lambda builder, v: builder.fmul(v, v.type([1.0, -1.0] * WIDTH)))
_define_lanewise(power, 2, 1, _power)
_define_lanewise(inverse_root, 1, 1, _inverse_root)
_define_lanewise(
    reverse, 2, 2, lambda builder, v: _shuffle(builder, v, (n ^ 1 for n in _PARTS[::-1]))
)
