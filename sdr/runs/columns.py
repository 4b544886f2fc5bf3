"""The tables' columns. They follow the records' fields, so a new field becomes a new column."""

import dataclasses
import types
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from sdr.payloads.cellfree.scoring import Score
from sdr.results import Event, Frame, Result
from sdr.results.records import ApReading

_SCALARS = (bool, int, float, str)
_FIGURES = ("nmse_gramian_db", "nmse_matched_filter_db", "ser", "ser_wired")
_APART = ("frame", "score", "contents", "sums", "decisions", "truth")


@dataclass(frozen=True)
class Column:
    name: str
    kind: type
    path: tuple[str, ...] = ()
    """The attributes that lead to its value."""

    def of(self, record: object) -> object:
        for name in self.path:
            record = None if record is None else getattr(record, name)
        return record


def _columns(record: type, path: tuple[str, ...] = (), prefix: str = "") -> Iterator[Column]:
    hints = typing.get_type_hints(record)
    for name in (field.name for field in dataclasses.fields(record)):
        kind = _kind(hints[name])
        if kind in _SCALARS:
            yield Column(prefix + name, kind, (*path, name))
        elif dataclasses.is_dataclass(kind) and name not in _APART:
            yield from _columns(typing.cast(type, kind), (*path, name), f"{prefix}{name}_")


def _kind(hint: Any) -> Any:
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        return type(options[0])
    if origin in (typing.Union, types.UnionType):
        return _kind(next(option for option in options if option is not type(None)))
    return str if isinstance(hint, type) and issubclass(hint, str) else hint


_OF_FRAME = list(_columns(Frame, ("frame",)))
_OF_RESULT = [*_columns(Score, ("score",)), *_columns(Result)]
_OF_READING = list(_columns(ApReading))

FRAME_COLUMNS = [
    *_OF_FRAME,
    Column("aps_in_sum", int),
    *(Column(name, float) for name in _FIGURES),
    *_OF_RESULT,
]
AP_COLUMNS = [Column("sequence", int), *_OF_READING]
EVENT_COLUMNS = list(_columns(Event))


def frame_row(result: Result) -> list[object]:
    contents = result.frame.contents
    figures = result.score.figures() if result.score else {}
    return [
        *(column.of(result) for column in _OF_FRAME),
        len(contents.contributors) if contents else 0,
        *(figures.get(name) for name in _FIGURES),
        *(column.of(result) for column in _OF_RESULT),
    ]


def ap_rows(frame: Frame) -> list[list[object]]:
    return [[frame.sequence, *(column.of(ap) for column in _OF_READING)] for ap in frame.aps]


def event_row(event: Event) -> list[object]:
    return [column.of(event) for column in EVENT_COLUMNS]
