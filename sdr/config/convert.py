"""From the text of a config to values of the types that the models ask for."""

import difflib
import math
import os
import re
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from types import NoneType
from typing import Any, get_args, get_origin

from dsp.registry import NAME
from sdr.config.schema import Key, alternatives, choices, describe, dotted, fields, is_section
from sdr.config.section import PluginName, Section
from sdr.config.testbed import Testbed
from sdr.config.yaml import Value
from sdr.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*(\.\d*)?|\.\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SYNONYMS = {
    "2psk": "bpsk",
    "4qam": "qpsk",
    "qam4": "qpsk",
    "4psk": "qpsk",
    "qam16": "16qam",
    "qam64": "64qam",
    "0.5": "1/2",
    "0.75": "3/4",
}
_NO_FIT = object()


@dataclass(frozen=True)
class Place:
    """Where a key was set, and what it should have held."""

    where: str
    expected: str
    shown: str

    def refuse(self, key: Key, hint: str = "") -> InputError:
        subject = dotted(key) or "the config"
        return InputError(f"{self.where}: {subject} is {self.shown}; use {self.expected}{hint}")


@dataclass
class Converter:
    """Converts a file or override, noting where each key was set. Paths are under `folder`."""

    folder: Path
    places: dict[Key, Place] = field(default_factory=dict)

    def config(self, root: Value) -> dict[str, Any]:
        for name, value in root.pairs or []:
            if (name.text or "").lower() == "version":
                _refuse_newer(value)  # first, or a newer format's keys would be called unknown
        return self._convert(Testbed, [], root, (), root.where)

    def _convert(self, annotation: Any, limits: list[Any], value: Value, key: Key, at: str) -> Any:
        place = self.places[key] = Place(at, describe(annotation, limits), _show(value))
        kinds = alternatives(annotation)
        if value.is_null and NoneType in kinds:
            return None
        for kind in kinds:
            if (converted := self._as(kind, value, key)) is not _NO_FIT:
                return converted
        raise place.refuse(key, _hint(kinds, value.text or ""))

    def _as(self, kind: Any, value: Value, key: Key) -> Any:
        if is_section(kind) or get_origin(kind) is dict:
            fits = value.pairs is not None or value.is_null
            return self._mapping(kind, value, key) if fits else _NO_FIT
        if get_origin(kind) in (tuple, list):
            return _NO_FIT if value.items is None else self._list(kind, value.items, key)
        if value.items is not None or value.pairs is not None:
            return _NO_FIT
        if kind in (str, Any):
            return value.text or ""
        text = (value.text or "").strip()
        if kind is PluginName:
            return text.lower() if NAME.fullmatch(text.lower()) else _NO_FIT
        if kind is Path:
            # Path.expanduser raises for an unknown user; this leaves the name to fail as a path.
            fits = bool(text) and "\0" not in text
            return self.folder / os.path.expanduser(text) if fits else _NO_FIT  # noqa: PTH111
        return _scalar(kind, "none" if value.is_null else text)

    def _list(self, kind: Any, items: list[Value], key: Key) -> Any:
        members = get_args(kind)
        if get_origin(kind) is list or ... in members:
            members = members[:1] * len(items)
        if len(members) != len(items):
            return _NO_FIT
        return [
            self._convert(member, [], item, (*key, index), item.where)
            for index, (member, item) in enumerate(zip(members, items, strict=True))
        ]

    def _mapping(self, kind: Any, value: Value, key: Key) -> dict[Any, Any]:
        data: dict[Any, Any] = {}
        for label, item in value.pairs or []:
            if is_section(kind):
                name: Any = (label.text or "").strip().lower().replace("-", "_")
                if name not in kind.model_fields:
                    raise _unknown(kind, key, name, label)
                info = kind.model_fields[name]
                annotation, limits = info.annotation, info.metadata
            else:
                id_kind, annotation = get_args(kind)
                name, limits = self._as(alternatives(id_kind)[0], label, key), []
                if name is _NO_FIT:
                    raise InputError(
                        f"{label.where}: {dotted(key)} has the key {_show(label)}; "
                        f"use {describe(id_kind)} as an id there"
                    )
            inner = (*key, name)
            if name in data:
                raise InputError(
                    f"{label.where}: {dotted(inner)} is set twice, first at "
                    f"{self.places[inner].where}; keep one"
                )
            data[name] = self._convert(annotation, limits, item, inner, label.where)
        return data


def _scalar(kind: Any, text: str) -> Any:
    if kind is bool:
        return _BOOLEANS.get(text.lower(), _NO_FIT)
    if kind is NoneType:
        return None if text.lower() in ("none", "auto") else _NO_FIT
    number = _number(text)
    if kind is float:
        return _NO_FIT if number is None else float(number)
    if kind is int:
        return int(number) if number is not None and number == int(number) else _NO_FIT
    word = _word(text)
    for choice in choices(kind):
        if choice == number or _word(str(choice)) in (word, _SYNONYMS.get(word)):
            return choice
    return _NO_FIT


def _number(text: str) -> Decimal | None:
    text = text.replace("\N{MINUS SIGN}", "-")
    fits = len(text) < 100 and _NUMBER.fullmatch(text) and math.isfinite(float(text))
    return Decimal(text) if fits else None


def _word(text: str) -> str:
    return re.sub(r"[-_ ](?=[a-z])|(?<=[a-z])[-_ ]", "", text.lower())


def _show(value: Value) -> str:
    if value.items is not None:
        return f"a list of {len(value.items)}"
    if value.text is None:
        return "empty" if value.is_null else "a mapping"
    if _number(value.text) is not None:
        return value.text
    return repr(value.text if len(value.text) <= 40 else value.text[:40] + "...")


def _hint(kinds: list[Any], text: str) -> str:
    if (int in kinds or float in kinds) and _number(text) is None:
        if re.fullmatch(r"[-+\d.]+,[\d,.e]+", text[:100]):
            return ", with a decimal point and no commas"
        if re.match(r"[-+]?[\d.]+(e\d+)? ?[a-zA-Z°µ]+$", text[:100]):
            return ", written bare: its unit is in the key's name"
    if re.match(r"[\w.]+ ?(=|:\S)", text[:100]) and any(map(is_section, kinds)):
        return ", with a space after the colon"
    return ""


def _unknown(section: type[Section], key: Key, name: str, label: Value) -> InputError:
    name = name[:60]
    known = list(section.model_fields)
    elsewhere = [dotted(other) for other, _ in fields(Testbed) if other[-1] == name]
    near = [other for other in known if name and other.startswith(name + "_")]
    near += difflib.get_close_matches(name, known, n=1)
    if "." in name and name.partition(".")[0] in known:
        remedy = "in a file, indent each part under the one before it"
    elif ":" in name:
        remedy = "put a space after the colon"
    elif name.isdigit() and key:
        remedy = "if it is part of a number, use a decimal point and no commas"
    elif elsewhere:
        remedy = f"did you mean {' or '.join(elsewhere[:3])}?"
    elif near:
        remedy = f"did you mean {dotted((*key, near[0]))}?"
    else:
        remedy = f"use one of {', '.join(known)}"
    return InputError(f"{label.where}: unknown key {dotted((*key, name))!r}; {remedy}")


def _refuse_newer(value: Value) -> None:
    newest = Testbed.model_fields["version"].default
    if (version := _number(value.text or "")) is not None and version > newest:
        raise InputError(
            f"{value.where}: version is {value.text}, but this airsum reads configs up to "
            f"version {newest}; upgrade airsum"
        )
