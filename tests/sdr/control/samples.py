"""Random messages, built from the types so that a new field is tested as soon as it exists."""

import socket

import numpy as np
from msgspec import inspect

from dsp.arrays import may_be_complex


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [one.getsockname()[1] for one in sockets]
    for one in sockets:
        one.close()
    return ports


def random_message(kinds, rng):
    return _draw(inspect.type_info(kinds), rng)


def _draw(kind, rng):
    match kind:
        case inspect.StructType():
            return kind.cls(**{field.name: _draw(field.type, rng) for field in kind.fields})
        case inspect.UnionType():
            return _draw(kind.types[rng.integers(len(kind.types))], rng)
        case inspect.LiteralType():
            return kind.values[rng.integers(len(kind.values))]
        case inspect.VarTupleType():
            return tuple(
                _draw(kind.item_type, rng) for _ in range(rng.integers(kind.min_length or 0, 3))
            )
        case inspect.TupleType():
            return tuple(_draw(item, rng) for item in kind.item_types)
        case inspect.DictType():
            return {_draw(kind.key_type, rng): _draw(kind.value_type, rng)}
        case inspect.CustomType():
            values = rng.normal(size=rng.integers(4, size=rng.integers(1, 4))).T
            return values * (1 + 2j) if may_be_complex(kind.cls) else values
    return {
        inspect.NoneType: None,
        inspect.BoolType: rng.random() < 0.5,
        inspect.IntType: rng.integers(1, 1000),
        inspect.FloatType: np.float64(rng.random() / 2),
        inspect.BytesType: rng.bytes(5),
        inspect.StrType: f"é{rng.integers(1000)}",
    }[type(kind)]
