"""Tables as CSV: one line a row, flags as 0 and 1, and an empty cell for what is not known."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr.errors import InputError
from sdr.host.text import printable
from sdr.runs.columns import Column
from sdr.runs.text import RESTORE, whole_lines

Table = dict[str, NDArray[Any]]

_CHUNK_ROWS = 512
_MAX_COLUMNS = 1000
_MAX_CELL = 10_000
# Where lists are separated by semicolons, a spreadsheet starts a new cell after each.
_FORMULA = re.compile(r"(^|;)(?=['\" ]*[=+@-])")
_GUARDED = re.compile(r"(^|;)'(?=['\" ]*[=+@-])")
_WORDS = {"": "nan", "true": "1", "false": "0"}


def encode_header(columns: Sequence[Column]) -> bytes:
    return ",".join(column.name for column in columns).encode() + b"\n"


def encode_rows(
    columns: Sequence[Column], rows: Iterable[Sequence[object]], digits: str = ""
) -> bytes:
    """`digits` is the format of floats; by default they read back exactly."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [_cell(value, column.kind, digits) for value, column in zip(row, columns, strict=True)]
        for row in rows
    )
    return text.getvalue().encode()


def inert(text: str) -> str:
    """One line that a spreadsheet does not take for a formula."""
    return _FORMULA.sub(r"\1'", printable(text[:_MAX_CELL]).replace("\n", " "))


def _cell(value: Any, kind: type, digits: str) -> str:
    if value is None:
        return ""
    if kind is str:
        return inert(str(value))
    if kind is not float:
        return str(int(value))
    return "" if math.isnan(value) else format(float(value), digits).replace("inf", "Inf")


def read_table(
    path: Path, columns: Sequence[Column], keys: Sequence[str], required: Sequence[str]
) -> Table:
    """Read the complete rows, by column.

    An integer column with empty cells comes as floats, but the `keys` columns may have none. A
    column from a later version comes as numbers or text, and a missing one as if it were empty.
    """
    lines = whole_lines(path)
    heading = next(lines, "")
    delimiter = max(",;\t", key=heading.count)
    names = [name.strip('" \n').lower() for name in heading.split(delimiter)]
    if missing := [name for name in (*keys, *required) if name not in names]:
        raise InputError(f"{path}:1: the heading has no column `{missing[0]}`; {RESTORE}")
    if len(names) > _MAX_COLUMNS or len(set(names) - {""}) < len(names) - names.count(""):
        raise InputError(f"{path}:1: columns repeat, or are more than {_MAX_COLUMNS}; {RESTORE}")
    kinds = {column.name: column.kind for column in columns}
    parts: dict[str, list[NDArray[Any]]] = {name: [] for name in names if name}
    rows, count = _rows(path, lines, delimiter, len(names)), 0
    while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
        for name, cells in zip(names, zip(*chunk, strict=True), strict=True):
            try:
                if name:
                    parts[name].append(_values(cells, kinds.get(name, str), delimiter != ","))
            except ValueError as error:
                raise InputError(f"{path}: column `{name}`: {error!s:.99}; {RESTORE}") from None
        count += len(chunk)
    for name, kind in kinds.items():
        parts[name] = parts.get(name) or [_values([""] * count, kind, False)]
    table = {name: _typed(np.hstack([*parts.pop(name), []]), kinds.get(name)) for name in [*parts]}
    for name in keys:
        if table[name].dtype.kind != "i":
            raise InputError(f"{path}: column `{name}` must hold whole numbers; {RESTORE}")
    return table


def _rows(path: Path, lines: Iterator[str], delimiter: str, width: int) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in filter(any, reader):
            if len(row) != width:
                raise csv.Error(f"{len(row)} cells where the heading has {width}")
            yield row
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num + 1}: {error}; {RESTORE}") from None


def _values(cells: Sequence[str], kind: type, decimal_comma: bool) -> NDArray[Any]:
    if kind is str:
        texts = {cell: _GUARDED.sub(r"\1", cell.strip()) for cell in set(cells)}
        return np.array([texts[cell] for cell in cells], object)
    try:
        return np.array([float(cell) if cell else math.nan for cell in cells])
    except ValueError:
        words = (cell.strip().lower() for cell in cells)
        words = (word.replace(",", ".") if decimal_comma else word for word in words)
        return np.array([float(_WORDS.get(word, word)) for word in words])


def _typed(values: NDArray[Any], kind: type | None) -> NDArray[Any]:
    if kind is None:
        try:
            return _values(values.tolist(), float, False)
        except ValueError:
            return values
    if kind is bool:
        return values > 0
    if kind is int and ((np.abs(values) < 2**53) & (values == np.round(values))).all():
        return values.astype(np.int64)
    return values
