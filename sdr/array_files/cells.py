"""Joining the arrays in MATLAB's cells and struct arrays into one array for each field.

`sites{l}.user{k}.H` becomes `sites.user.H`, with the axes l, k and then those of H.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr.array_files.stored import Stored, as_complex, check_loadable, unread

MAX_DEPTH = 16
MAX_MEMBERS = 200_000
OBJECT = "is a MATLAB object, which only MATLAB can read; copy its numbers to an array or a struct"
SPARSE = "is a sparse matrix; save full() of it"
INDEX = re.compile(r"[({]([^(){}]*)[)}]")


@dataclass(frozen=True)
class Place:
    """One step into a cell or a struct array, which lies after `field` dots of the name."""

    field: int
    shape: tuple[int, ...]
    index: tuple[int, ...]
    brackets: str


@dataclass(frozen=True)
class Container:
    """A cell or struct array. `item` opens the entry at an index of `shape`."""

    shape: tuple[int, ...]
    item: Callable[[tuple[int, ...]], "Node"]
    brackets: str


Node = Stored | Container | dict[str, Callable[[], "Node"]]
_Member = tuple[tuple[Place, ...], Stored]


class _TooManyError(Exception):
    pass


def arrays_in(path: Path, name: str, node: Node) -> list[Stored]:
    fields: dict[str, list[_Member]] = {}
    try:
        for field, places, leaf in _walk(name, (), node, [MAX_MEMBERS], 0):
            fields.setdefault(field, []).append((places, leaf))
    except _TooManyError:
        cause = f"has more than {MAX_MEMBERS:,} cells and fields, or {MAX_DEPTH} levels of them"
        return [unread(name, f"{cause}; save the array by itself")]
    return [_joined(path, field, members) for field, members in fields.items()]


def _walk(
    name: str, places: tuple[Place, ...], node: Node, budget: list[int], depth: int
) -> Iterator[tuple[str, tuple[Place, ...], Stored]]:
    if isinstance(node, Stored):
        yield name, places, node
        return
    budget[0] -= len(node) if isinstance(node, dict) else math.prod(node.shape)
    if budget[0] < 0 or depth > MAX_DEPTH:
        raise _TooManyError
    if isinstance(node, dict):
        for field, opened in node.items():
            yield from _walk(f"{name}.{field}", places, opened(), budget, depth + 1)
        return
    for index in np.ndindex(node.shape):
        place = Place(name.count("."), node.shape, index, node.brackets)
        yield from _walk(name, (*places, place), node.item(index), budget, depth + 1)


def _joined(path: Path, name: str, members: list[_Member]) -> Stored:
    numeric = [member for member in members if member[1].is_numeric and member[1].size]
    places, first = (numeric or members)[0]
    pick = partial(_pick, path, members) if places else None
    if len(numeric) < 2:
        return replace(first, name=name, pick=pick)
    example = _spelled(name, places)
    if len({tuple(place.shape for place in at) for at, _ in numeric}) > 1 or len(numeric) != (
        math.prod(size for place in places for size in place.shape)
    ):
        cause = f"has cells that are empty or unlike the others; name one, as in {example}"
        return replace(first, name=name, obstacle=cause, pick=pick)
    rank = max(len(leaf.shape) for _, leaf in numeric)
    shapes = np.array([(*leaf.seen_shape, *[1] * rank)[:rank] for _, leaf in numeric])
    outer = [size for place in places for size in place.shape if size > 1]
    shape = (*outer, *shapes.max(axis=0).tolist())
    leaves = [leaf for _, leaf in numeric]
    dtype = np.result_type(*{one.complex_dtype if one.is_complex else one.dtype for one in leaves})
    load = cache(partial(_load, path, leaves, len(outer), shape, dtype))
    uneven = len(outer) + np.flatnonzero(np.ptp(shapes, axis=0))
    return Stored(
        name,
        shape,
        dtype,
        lambda box: load()[box],
        matlab=True,
        obstacle=next((leaf.obstacle for leaf in leaves if leaf.obstacle), ""),
        uneven=tuple(uneven.tolist()),
        pick=pick,
    )


def _load(
    path: Path, leaves: list[Stored], outer: int, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> NDArray[Any]:
    check_loadable(path, math.prod(shape) * dtype.itemsize, "save one plain array with '-v7.3'")
    whole = np.zeros((len(leaves), *shape[outer:]), dtype)
    for row, leaf in zip(whole, leaves, strict=True):
        values = as_complex(leaf.read_seen(), dtype)
        values = values.reshape(values.shape + (1,) * (row.ndim - values.ndim))
        row[tuple(map(slice, values.shape))] = values
    return whole.reshape(shape)


def _spelled(name: str, places: Iterable[Place]) -> str:
    """A member's name as MATLAB writes it."""
    fields = name.split(".")
    for place in places:
        if place.brackets == "{}" or math.prod(place.shape) > 1:
            number = np.ravel_multi_index(place.index, place.shape, order="F") + 1
            fields[place.field] += f"{place.brackets[0]}{number}{place.brackets[1]}"
    return ".".join(fields)


def _pick(path: Path, members: list[_Member], name: str) -> Stored | None:
    """The members that the indices in `name` select. A level without an index stays an axis."""
    wanted = [INDEX.findall(field) for field in re.split(r"[./]", name.strip("/ "))]
    kept = []
    for places, leaf in members:
        left, rest = [list(indices) for indices in wanted], []
        for place in places:
            indices = left[place.field] if place.field < len(left) else []
            text = indices.pop(0).replace(" ", "") if indices else ":"
            linear = int(np.ravel_multi_index(place.index, place.shape, order="F"))
            if text == ":":
                rest.append(place)
            elif text not in (str(linear + 1), ",".join(str(n + 1) for n in place.index)):
                break
        else:
            if not any(left):
                kept.append((tuple(rest), leaf))
    if not kept:
        return None
    return replace(_joined(path, INDEX.sub("", name).replace("/", "."), kept), name=name)
