"""Inspecting the config's models: their keys, and the values that each accepts, in words."""

import re
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from sdr.config.radio import RadioConfig
from sdr.config.section import PluginName, Section

Key = tuple[str | int, ...]

_WORDS: dict[Any, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
    PluginName: "a plug-in's name",
    NoneType: "null",
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def dotted(key: Key) -> str:
    return ".".join(map(str, key))


def number_text(number: float) -> str:
    """The number without loss, in short exponent form where that is exact: 2.45e9."""
    short = f"{number:.5g}"
    return re.sub(r"e\+?(-?)0?", r"e\1", short) if float(short) == number else str(number)


def alternatives(annotation: Any) -> list[Any]:
    """The members of a union, or else the one type, without their constraints."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in alternatives(member)]
    return [annotation]


def is_section(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Section)


def is_partial(kind: Any, key: Key) -> bool:
    """Whether this section overrides another, so that only the keys set in it count."""
    return kind is RadioConfig and len(key) > 1


def choices(kind: Any) -> list[Any]:
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    return [member.value for member in kind] if isinstance(kind, type(Enum)) else []


def inner_section(field: FieldInfo) -> tuple[type[Section] | None, bool]:
    """The section that a field holds, if any, and whether it holds one for each id."""
    for kind in alternatives(field.annotation):
        by_id = get_origin(kind) is dict
        if is_section(inner := get_args(kind)[1] if by_id else kind):
            return inner, by_id
    return None, False


def fields(section: type[Section], key: Key = ()) -> Iterator[tuple[Key, FieldInfo]]:
    """Every field below a section, parents first, with `ID` for a mapping's keys."""
    for name, field in section.model_fields.items():
        yield (*key, name), field
        inner, by_id = inner_section(field)
        if inner and not is_partial(inner, (*key, name)):
            yield from fields(inner, (*key, name, "ID") if by_id else (*key, name))


def describe(annotation: Any, constraints: list[Any] | None = None) -> str:
    """The accepted values in words, such as `a whole number from 1 to 64, or null`."""
    limits = {
        name: limit
        for constraint in constraints or []
        for name in (*_BOUNDS, "max_length")
        if (limit := getattr(constraint, name, None)) is not None
    }
    return ", or ".join(_describe(kind, limits) for kind in alternatives(annotation))


def _describe(kind: Any, limits: dict[str, float]) -> str:
    if options := [str(option) for option in choices(kind)]:
        return " or ".join(filter(None, [", ".join(options[:-1]), options[-1]]))
    if get_origin(kind) in (tuple, list):
        members = get_args(kind)
        count = f"{len(members)} " if get_origin(kind) is tuple and ... not in members else ""
        return f"a list of {count}values in brackets, each {describe(members[0])}"
    if kind not in _WORDS:
        return "a mapping of `key: value`"
    if kind is str and "max_length" in limits:
        return f"text of up to {limits['max_length']:,} characters"
    if kind not in (int, float):
        return _WORDS[kind]
    shown = {name: number_text(limit) for name, limit in limits.items()}
    if shown.keys() == {"ge", "le"}:
        return f"{_WORDS[kind]} from {shown['ge']} to {shown['le']}"
    bounds = " and ".join(f"{words} {shown[n]}" for n, words in _BOUNDS.items() if n in shown)
    return f"{_WORDS[kind]}, {bounds}" if bounds else _WORDS[kind]
