"""The LLVM code that moves vectors between arrays and registers."""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dsp.simd.base import INT, LANES, WIDTH, VectorType, call, convert, parts_of, shuffle


def type_read(array: Any, index: Any) -> Any:
    return VectorType(array.dtype) if array.layout == "C" else None


def type_write(array: Any, index: Any, vector: Any) -> Any:
    fits = array.layout == "C" and array.mutable and vector.parts <= parts_of(array.dtype)
    return types.void if fits else None


def access(axis: int, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Read a vector along `axis`, or write the one that is the third argument."""
    start, stride, left = _locate(axis, context, builder, signature, arguments)
    kind, writes = VectorType(signature.args[0].dtype), len(arguments) > 2
    given = convert(builder, arguments[2], kind) if writes else kind.llvm(None), writes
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
    """Move only the `left` entries that lie within a row."""
    count, name = vector.type.count, f"v{vector.type.count}{vector.type.element.intrinsic_name}"
    lanes = ir.VectorType(INT, count)([n * WIDTH // count for n in range(count)])
    limit = builder.insert_element(lanes, builder.trunc(left, INT), INT(0))
    mask = builder.icmp_signed("<", lanes, shuffle(builder, limit, [0] * count))
    place = builder.bitcast(start, vector.type.as_pointer()), INT(4), mask
    if not writes:
        return call(builder, f"llvm.masked.load.{name}.p0{name}", vector.type, *place, vector)
    call(builder, f"llvm.masked.store.{name}.p0{name}", ir.VoidType(), vector, *place)
    return vector


def _move_strided(builder: Any, start: Any, stride: Any, vector: Any, writes: bool) -> Any:
    """Move a whole vector whose entries lie `stride` bytes apart."""
    parts, lanes = vector.type.count // WIDTH, []
    for lane in LANES:
        address = cgutils.pointer_add(builder, start, builder.mul(stride, stride.type(lane)))
        entry = shuffle(builder, vector, range(parts * lane, parts * (lane + 1)))
        lanes.append(_move(builder, address, entry, writes))
    while len(lanes) > 1:
        order, pairs = range(2 * lanes[0].type.count), zip(lanes[::2], lanes[1::2], strict=True)
        lanes = [shuffle(builder, first, order, second) for first, second in pairs]
    return lanes[0]


def _move_few(builder: Any, start: Any, stride: Any, left: Any, vector: Any, writes: bool) -> Any:
    """Move only `left` such entries, through memory so that the code stays short."""
    spare = cgutils.alloca_once_value(builder, vector)
    with cgutils.for_range(builder, left) as lane:
        kept = builder.gep(builder.bitcast(spare, start.type), [lane.index])
        places = kept, cgutils.pointer_add(builder, start, builder.mul(stride, lane.index))
        source, target = places if writes else reversed(places)
        builder.store(builder.load(source), target)
    return builder.load(spare)
