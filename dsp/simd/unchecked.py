"""Vectors of a fixed length, with loads and stores that do not check bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model


class LongVector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, lanes: int) -> None:
        super().__init__(f"{element}x{lanes}")
        self.element, self.lanes = element, lanes


def _model(manager: Any, kind: LongVector) -> Any:
    element = manager.lookup(kind.element).get_value_type()
    return models.PrimitiveModel(manager, kind, ir.VectorType(element, kind.lanes))


register_model(LongVector)(_model)


def load_and_store(kind: LongVector) -> tuple[Any, Any]:
    """`load(array, start)` and `store(array, start, vector)`, on the lanes from `start`."""
    array_type, align = kind.element[::1], kind.element.bitwidth // 8

    def address(context: Any, builder: Any, arguments: Any) -> Any:
        data = context.make_array(array_type)(context, builder, arguments[0]).data
        pointer = context.get_value_type(kind).as_pointer()
        return builder.bitcast(builder.gep(data, [arguments[1]]), pointer)

    def load(_: Any, array: Any, start: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(address(context, builder, arguments), align=align)

        return kind(array_type, types.intp), emit

    def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            builder.store(arguments[2], address(context, builder, arguments), align=align)

        return types.void(array_type, types.intp, kind), emit

    return intrinsic(load), intrinsic(store)
