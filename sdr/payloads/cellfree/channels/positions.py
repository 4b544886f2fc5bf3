"""Positions from a CSV file: which columns and rows are meant, and in what order.

Titles above the header and rows that start with `#` are skipped. A unit of length may stand in the
header, in a row below it, in a column of its own, or after a row's numbers. Without a header the
columns are x, y and z in metres, and complex numbers are x + yi.

A column of labels such as `ap1`, or one named `id`, gives the order. A cell that could mean two
things, such as a lone `1,234`, is refused.
"""

import logging
import re
import unicodedata
from functools import lru_cache
from pathlib import Path

from sdr.array_files import sheet
from sdr.array_files.sheet import Row, complex_number, number_text
from sdr.config.access import MAX_COORDINATE_M
from sdr.errors import InputError
from sdr.host.text import decode, read_at_most
from sdr.payloads.cellfree.channels.columns import (
    Column,
    header_columns,
    places_named_unit,
    unit_column,
    unit_m,
    units_named,
)

_log = logging.getLogger(__name__)

_MAX_BYTES = 1 << 20
_LABEL = re.compile(r"(?:(ap|access[ _-]?point)|(ue|user)|cpu)s?[ _#-]*(\d{0,9})", re.IGNORECASE)
_NUMBERING = re.compile(r"((ap|ue|user|node)[ _]?)?(#|id|no\.?|nr\.?|number|index|)|unnamed: 0")
_HEADER_REMEDY = "name the columns x, y and perhaps z in a row above the numbers"


def read_positions(
    path: Path, role: str, key: str, count: int | None = None
) -> list[tuple[float, ...]]:
    """`(x, y)` or `(x, y, z)` in metres for each node of this role, `ap` or `user`.

    The `count` that is expected tells a header of 0, 1, 2 from a position.
    """
    text = _text(path, key)
    delimiter = max(sheet.DELIMITERS, key=lambda mark: _fit(sheet.split(text, mark)))
    written = sheet.split(text, delimiter)
    rows = _name_pandas_columns(path, _split_complex(path, written), count)
    first = next(
        (n for n, row in enumerate(rows) if _is_data(row) and not header_columns(row)), None
    )
    if first is None:
        raise InputError(f"{path}: has no row of numbers; give x and y in metres for {key}")
    # When split at spaces, a title that mentions x and y could be mistaken for a header.
    above = [r for r in rows[:first] if delimiter != " " or len(r.cells) == len(rows[first].cells)]
    header = next((row for row in reversed(above) if header_columns(row)), None)
    if header:
        columns = header_columns(header)
        data = [row for row in rows if row.line > header.line and row.cells != header.cells]
        if all(unit_m(data[0].cell(column.place)) for column in columns):  # a row of units
            columns = [Column(place, data[0].cell(place)) for place, _ in columns]
            del data[0]
    else:
        data = rows[first:]
    data = [row for row in data if not row.is_comment]
    sheet.refuse_totals(path, data)
    if not header:
        columns = _unnamed_columns(path, rows[:first], data)
    width = len((header or data[0]).cells)
    for row in data:
        if len(row.cells) > width and number_text(row.cells[width]):
            raise InputError(
                f"{path}:{row.line}: has {len(row.cells)} cells, not {width}; if its commas are "
                "decimal commas, separate the cells with semicolons"
            )
    units = unit_column(header, columns, data)
    if header:
        _warn_unread(path, header, columns, data)
    mark = sheet.decimal_mark([row.cell(place) for row in data for place, _ in columns], delimiter)
    places = [
        _position(path, row, columns, "" if units is None else row.cell(units), mark)
        for row in _of_role(path, data, header, role)
    ]
    if not any(column.unit for column in columns):
        _warn_of_units(path, written, header, units, data)
    return places


@lru_cache(maxsize=64)
def _warn(text: str) -> None:
    """Once, although every node and every point of a sweep reads the file."""
    _log.warning("%s", text)


def _warn_unread(path: Path, header: Row, columns: list[Column], data: list[Row]) -> None:
    places = {column.place for column in columns}
    unread = [
        repr(name[:40]) if name else f"number {place + 1}"
        for place, name in enumerate(header.cells)
        if place not in places
        and not (_NUMBERING.fullmatch(name.lower()) and (name or place == 0))
        and any(number_text(row.cell(place)) for row in data)
    ]
    if unread:
        which = f"column{'s' * (len(unread) > 1)} {', '.join(unread[:8])}"
        remedy = "; name a column z if it holds heights" * (len(columns) < 3)
        _warn(f"{path}: the numbers in the {which} are not used{remedy}")


def _warn_of_units(
    path: Path, rows: list[Row], header: Row | None, units: int | None, data: list[Row]
) -> None:
    """Name a unit that stands anywhere in the sheet and is not applied."""
    applied = set() if units is None else {unit_m(row.cell(units)) for row in data}
    read = "as metres" if units is None else f"in the units of column {units + 1}"
    for line, unit in units_named(rows):
        if unit_m(unit) not in applied:
            remedy = f"if that is their unit, head the columns x ({unit}) and so on"
            _warn(f"{path}:{line}: mentions {unit}, but the positions are read {read}; {remedy}")
            return
    for place in places_named_unit(header) if header and units is None else []:
        if words := [row.cell(place) for row in data if row.cell(place).isalpha()]:
            _warn(
                f"{path}: {words[0][:20]!r} in column {place + 1} is no unit of length, so the "
                "positions are read as metres; if they are not, use m, cm, mm, km, in or ft"
            )


def _split_complex(path: Path, rows: list[Row]) -> list[Row]:
    """Write positions x + yi, one to a cell as MATLAB scripts keep them, as rows of x and y."""
    places = [(row.line, cell) for row in rows if not row.is_comment for cell in row.cells]
    if all(complex_number(cell) is None for _, cell in places) or any(map(header_columns, rows)):
        return rows
    data = [row for row in rows if not row.is_comment and any(map(_is_place, row.cells))]
    counts = [sum(map(_is_place, row.cells)) for row in data]
    if len(data) > 1 and max(counts) > 1:
        raise InputError(
            f"{path}:{data[counts.index(max(counts))].line}: has complex numbers in a table; give "
            "one x+yi in each row and no other number, or columns named x and y"
        )
    split = [Row(0, ["x", "y"])]
    for row in (row for row in rows if row.line >= data[0].line and not row.is_comment):
        labels = [cell for cell in row.cells if not _is_place(cell)]
        for cell in [cell for cell in row.cells if _is_place(cell)] or labels[:1]:
            value = complex_number(cell)
            parts = [cell, "0"] if value is None else [f"{value.real:.17e}", f"{value.imag:.17e}"]
            split.append(Row(row.line, parts + labels))
    return split


def _is_place(cell: str) -> bool:
    return bool(number_text(cell)) or complex_number(cell) is not None


def _name_pandas_columns(path: Path, rows: list[Row], count: int | None) -> list[Row]:
    """Replace the header 0, 1, 2 of a frame whose columns had no names."""
    if len(rows) < 2:
        return rows
    top, *below = rows
    index = top.cells[:1] if not top.cells[0] else []
    names = top.cells[len(index) :]
    if len(names) not in (2, 3) or not sheet.counts_columns(names):
        return rows
    decimals = all(sheet.has_decimals(cell) for row in below for cell in row.cells)
    if index or count == len(below) or (decimals and count != len(rows)):
        if not (index or decimals):
            _warn(f"{path}:{top.line}: taken as the header that pandas writes, not as a position")
        return [Row(top.line, [*index, *"xyz"[: len(names)]]), *below]
    if decimals:
        _warn(
            f"{path}:{top.line}: taken as a position, but it may be the header that pandas writes; "
            "if so, write x,y or x,y,z there"
        )
    return rows


def _text(path: Path, key: str) -> str:
    remedy = f"set {key} to a CSV file, or to [[x, y], [x, y], ...]"
    data = read_at_most(path, _MAX_BYTES + 1, remedy)
    text = unicodedata.normalize("NFKC", decode(data))
    if data.startswith(b"PK\3\4") or "\0" in text:
        raise InputError(f"{path}: is not text; save the sheet as CSV for {key}")
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path}: larger than a list of positions may be (1 MiB); check {key}")
    return sheet.close_up_complex(text)


def _fit(rows: list[Row]) -> tuple[int, bool, int]:
    """Score a delimiter: by rows of numbers, then by a header, then by few non-numeric cells."""
    data = [row for row in rows if _is_data(row)]
    others = sum(not _is_place(cell) for row in data for cell in row.cells)
    return len(data), any(map(header_columns, rows)), -others


def _is_data(row: Row) -> bool:
    numbers = sum(1 if number_text(cell) else 2 * _is_place(cell) for cell in row.cells)
    return not row.is_comment and numbers >= 2


def _unnamed_columns(path: Path, above: list[Row], data: list[Row]) -> list[Column]:
    first = data[0]
    numeric = [column for column, cell in enumerate(first.cells) if number_text(cell)]
    if above and len(above[-1].cells) == len(first.cells):
        names = ", ".join(above[-1].cells)[:80]
        raise InputError(
            f"{path}:{above[-1].line}: {names!r} is neither a position nor a header; give "
            f"numbers, or {_HEADER_REMEDY}"
        )
    leading = [row.cell(numeric[0]) for row in data]
    counting = any(leading == [str(n + start) for n in range(len(data))] for start in (0, 1))
    if len(numeric) > 3 or (len(numeric) == 3 and counting):
        raise InputError(
            f"{path}:{first.line}: cannot tell which of {len(numeric)} numbers are x and y; "
            + _HEADER_REMEDY
        )
    return [Column(column, "") for column in numeric]


def _of_role(path: Path, data: list[Row], header: Row | None, role: str) -> list[Row]:
    """Keep this role's rows if a column labels the roles, and sort them if they are numbered."""
    numbers: list[str] = []
    for column in range(len(data[0].cells)):
        labels = [_LABEL.fullmatch(row.cell(column)) for row in data]
        strays = [row for row, label in zip(data, labels, strict=True) if not label]
        if strays and len({bool(label[1]) for label in labels if label}) == 2:
            raise _stray(path, strays[0], column, "mark each row as ap or user")
        if not strays:
            pairs = zip(data, labels, strict=True)
            kept = [(row, at[3]) for row, at in pairs if at and at[1 if role == "ap" else 2]]
            if not kept:
                raise InputError(f"{path}: no row is marked {role}; mark each as ap or user")
            data, numbers = [row for row, _ in kept], [digits for _, digits in kept]
            break
    for column, name in enumerate(header.cells if header else []):
        if name.lower() in ("id", role) and not any(numbers):
            numbers = [row.cell(column) for row in data]
            strays = [row for row in data if not row.cell(column).isdecimal()]
            if 0 < len(strays) < len(data):
                raise _stray(path, strays[0], column, "number each row")
    if numbers and all(re.fullmatch(r"[0-9]{1,9}", digits) for digits in numbers):
        return [row for _, row in sorted(zip(map(int, numbers), data, strict=True))]
    return data


def _stray(path: Path, row: Row, column: int, remedy: str) -> InputError:
    shown = row.cell(column)[:40]
    return InputError(f"{path}:{row.line}: {shown!r} is unlike the rest of its column; {remedy}")


def _position(
    path: Path, row: Row, columns: list[Column], row_unit: str, mark: str
) -> tuple[float, ...]:
    values = []
    stated = {unit_m(column.unit) for column in columns if column.unit}
    for name, (place, unit) in zip("xyz", columns, strict=False):
        cell = row.cell(place)
        if name == "z" and not cell:
            break
        where = f"{path}:{row.line}: {name} is {cell[:40]!r}"
        unit = unit or row_unit
        if (scale := unit_m(unit or "m")) is None:
            raise InputError(f"{where} in {unit[:20]!r}; use m, cm, mm, km, in or ft")
        if not unit and stated - {1, None}:
            _warn(f"{path}: {name} has no unit, unlike the other columns, and is read as metres")
        if (value := sheet.number(cell, mark)) is None:
            raise InputError(
                f"{where}, which may hold decimals or thousands; write the numbers with a "
                "decimal point and no other separator"
            )
        value *= 1 if cell[-1:] in "mM" else scale
        if not abs(value) <= MAX_COORDINATE_M:
            raise InputError(f"{where}; use a real number of metres, up to {MAX_COORDINATE_M:,.0f}")
        values.append(value)
    return tuple(values)
