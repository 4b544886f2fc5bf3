"""Positions from a CSV file: which columns and rows are meant, and in what order."""

import re
import unicodedata
from pathlib import Path

from sdr.config.access import MAX_COORDINATE_M
from sdr.errors import InputError
from sdr.host.text import decode, read_at_most
from sdr.payloads.cellfree.channels import sheet
from sdr.payloads.cellfree.channels.sheet import Row, number_text

_MAX_BYTES = 1 << 20
_UNITS_M = {"m": 1, "cm": 0.01, "mm": 0.001, "km": 1000, "ft": 0.3048}
_UNITS_M |= dict.fromkeys(("metre", "metres", "meter", "meters"), 1)
_AXES = {"x": 0, "east": 0, "easting": 0, "y": 1, "north": 1, "northing": 1, "z": 2, "height": 2}
_FILLERS = {"pos", "position", "coord", "coordinate", "in", "ap", "ue", "user"}
_LABEL = re.compile(r"(?:(ap|access[ _-]?point)|(ue|user)|cpu)s?[ _#-]*(\d{0,9})", re.IGNORECASE)
_HEADER_REMEDY = "name the columns x, y and perhaps z in a row above the numbers"


def read_positions(path: Path, role: str, key: str) -> list[tuple[float, ...]]:
    """`(x, y)` or `(x, y, z)` in metres for each node of this role, `ap` or `user`."""
    text = _text(path, key)
    delimiter = max(sheet.DELIMITERS, key=lambda mark: _fit(sheet.split(text, mark)))
    rows = sheet.split(text, delimiter)
    first = next((n for n, row in enumerate(rows) if _is_data(row) and not _columns(row)), None)
    if first is None:
        raise InputError(f"{path}: has no row of numbers; give x and y in metres for {key}")
    # When split at spaces, a title that mentions x and y could be mistaken for a header.
    above = [r for r in rows[:first] if delimiter != " " or len(r.cells) == len(rows[first].cells)]
    header = next((row for row in reversed(above) if _columns(row)), None)
    if header:
        columns = _columns(header)
        data = [row for row in rows if row.line > header.line and row.cells != header.cells]
        units_m = [_UNITS_M.get(data[0].cell(column).strip("[()]"), 0) for column, _ in columns]
        if all(units_m):  # a row of units under the names
            columns = [(column, unit) for (column, _), unit in zip(columns, units_m, strict=True)]
            del data[0]
    else:
        data = rows[first:]
    data = [row for row in data if not row.is_comment]
    if not header:
        columns = _unnamed_columns(path, rows[:first], data)
    width = len((header or data[0]).cells)
    for row in data:
        if len(row.cells) > width and number_text(row.cells[width]):
            raise InputError(
                f"{path}:{row.line}: has {len(row.cells)} cells, not {width}; if its commas are "
                "decimal commas, separate the cells with semicolons"
            )
    cells = [row.cell(column) for row in data for column, _ in columns]
    mark = sheet.decimal_mark(cells, delimiter)
    return [_position(path, row, columns, mark) for row in _of_role(path, data, header, role)]


def _text(path: Path, key: str) -> str:
    remedy = f"set {key} to a CSV file, or to [[x, y], [x, y], ...]"
    data = read_at_most(path, _MAX_BYTES + 1, remedy)
    text = unicodedata.normalize("NFKC", decode(data))
    if data.startswith(b"PK\3\4") or "\0" in text:
        raise InputError(f"{path}: is not text; save the sheet as CSV for {key}")
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path}: larger than a list of positions may be (1 MiB); check {key}")
    return text


def _fit(rows: list[Row]) -> tuple[int, bool, int]:
    """Score a delimiter: by rows of numbers, then by a header, then by few non-numeric cells."""
    data = [row for row in rows if _is_data(row)]
    others = sum(not number_text(cell) for row in data for cell in row.cells)
    return len(data), any(map(_columns, rows)), -others


def _is_data(row: Row) -> bool:
    return not row.is_comment and sum(map(bool, map(number_text, row.cells))) >= 2


def _columns(row: Row) -> list[tuple[int, float]]:
    """If this row is a header: the columns of x, y and perhaps z, with their units in metres."""
    found: dict[int, tuple[int, float]] = {}
    for column, cell in enumerate(row.cells):
        name, *rest = [w for w in re.findall(r"[^\W_]+", cell.lower()) if w not in _FILLERS] or [""]
        if name in _AXES and len(rest) < 2 and (unit := _UNITS_M.get("".join(rest) or "m")):
            if _AXES[name] in found:
                return []
            found[_AXES[name]] = column, unit
    return [found[axis] for axis in sorted(found)] if {0, 1} <= found.keys() else []


def _unnamed_columns(path: Path, above: list[Row], data: list[Row]) -> list[tuple[int, float]]:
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
    return [(column, 1) for column in numeric]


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
    path: Path, row: Row, columns: list[tuple[int, float]], mark: str
) -> tuple[float, ...]:
    values = []
    for name, (column, unit_m) in zip("xyz", columns, strict=False):
        cell = row.cell(column)
        if name == "z" and not cell:
            break
        where = f"{path}:{row.line}: {name} is {cell[:40]!r}"
        if (value := sheet.number(cell, mark)) is None:
            raise InputError(
                f"{where}, which may hold decimals or thousands; write the numbers with a "
                "decimal point and no other separator"
            )
        if not abs(value * unit_m) <= MAX_COORDINATE_M:
            raise InputError(f"{where}; use a number of metres, up to {MAX_COORDINATE_M:,.0f}")
        values.append(value * unit_m)
    return tuple(values)
