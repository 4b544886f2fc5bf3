"""A table of numbers in a text file, as a program or a spreadsheet saves it."""

import itertools
import logging
import math
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr.array_files import sheet
from sdr.array_files.formats import FORMATS
from sdr.array_files.sheet import Row, complex_number, number_text
from sdr.errors import InputError
from sdr.host.text import decode, read_at_most

_log = logging.getLogger(__name__)

_MAX_BYTES = 2**25
_TRIED_CHARACTERS = 2**16
_WORDS = dict.fromkeys(("nan", "-nan", "na", "n/a", "#n/a"), math.nan)
_WORDS |= {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf, "true": 1, "false": 0}


def read_table(path: Path, most_values: int) -> NDArray[Any]:
    """`[rows, columns]`, or one axis if there is one of either. An empty cell is NaN."""
    text = _text(path)
    start = text[: text.find("\n", _TRIED_CHARACTERS) + 1 or None]
    delimiter = max(sheet.DELIMITERS, key=lambda mark: _fit(sheet.split(start, mark)))
    rows = _body(path, sheet.split(text, delimiter))
    width = max(len(row.cells) for row in rows)
    _check_whole(path, rows, width, text.split("\n"), delimiter)
    columns = _columns(rows, width)
    if len(rows) * len(columns) > most_values:
        raise InputError(
            f"{path}: has {len(rows) * len(columns):,} values, and the limit is {most_values:,}; "
            "save a part of it"
        )
    cells = [(row.line, row.cell(column)) for row in rows for column in columns]
    mark = sheet.decimal_mark([cell for _, cell in cells], delimiter)
    values = np.array([_value(path, line, cell, mark) for line, cell in cells])
    return values if 1 in (len(rows), len(columns)) else values.reshape(len(rows), -1)


def _text(path: Path) -> str:
    data = read_at_most(path, _MAX_BYTES + 1, "name a file that can be read")
    text = decode(data)
    if "\0" in text:
        raise InputError(f"{path}: is in no format that can be read; save it as CSV, {FORMATS}")
    if len(data) > _MAX_BYTES:
        raise InputError(
            f"{path}: a table of text may have {_MAX_BYTES >> 20} MiB; save it as .npy"
        )
    return sheet.close_up_complex(unicodedata.normalize("NFKC", text))


def _is_number(cell: str) -> bool:
    # A trailing "m" may be metres or milli.
    plain = number_text(cell) and not cell.lower().endswith("m")
    return bool(plain) or cell.lower() in _WORDS or complex_number(cell) is not None


def _fit(rows: list[Row]) -> int:
    """Score a delimiter by the numbers that it gives, less the other cells beside them."""
    kinds = ([_is_number(cell) for cell in row.cells if cell] for row in rows if not row.is_comment)
    return sum(3 * sum(row) - len(row) for row in kinds if any(row))


def _body(path: Path, rows: list[Row]) -> list[Row]:
    """The rows of numbers, without titles, a header, comments, or the index that pandas adds."""
    rows = [row for row in rows if not row.is_comment or sheet.is_failed(row.cells[0])]
    numeric = (n for n, row in enumerate(rows) if any(map(_is_number, row.cells)))
    last = max(numeric, default=None)
    if last is None:
        raise InputError(f"{path}: has no row of numbers; save the array as CSV, {FORMATS}")
    width = len(rows[last].cells)
    first = next(n for n, row in enumerate(rows) if n == last or not _is_title(row, width))
    for row in rows[:first]:
        alone = width == len(row.cells) == 1 and re.search(r"\d[.,]\d", row.cells[0])
        if alone or any(map(_is_number, row.cells)):
            _log.warning("%s:%d: holds a number, but is skipped as a title", path, row.line)
    sheet.refuse_totals(path, rows[first:])
    top, below = rows[first], rows[first + 1 :]
    if below and not top.cells[0] and sheet.counts_columns(top.cells[1:]) and _is_indexed(below):
        first += 1
    elif below and sheet.counts_columns(top.cells) and _all_decimals(below):
        raise InputError(
            f"{path}:{top.line}: may be numbers, or the names that pandas gives to columns; save "
            "it with header=False, or write its first number as 0.0"
        )
    body = rows[first:]
    if first and not rows[first - 1].cells[0] and len(body[0].cells) > 1 and _is_indexed(body):
        return [Row(row.line, row.cells[1:] or [""]) for row in body]
    return body


def _is_title(row: Row, width: int) -> bool:
    """A title may hold a number among its words, but not in a row as wide as the table's."""
    filled = [cell for cell in row.cells if cell]
    if sheet.is_failed(filled[0]) or 2 * sum(map(_is_number, filled)) > len(filled):
        return False
    misspelled = any(re.fullmatch(r"\W*\d[\d\W]*", cell) for cell in filled)
    return len(row.cells) != width or not (misspelled or any(map(_is_number, filled)))


def _is_indexed(rows: list[Row]) -> bool:
    """Whether the first column counts the rows, from 0 as in pandas or from 1 as in R."""
    leading = [row.cells[0] for row in rows]
    return sheet.counts_columns(leading) or sheet.counts_columns(["0", *leading])


def _all_decimals(rows: list[Row]) -> bool:
    return all(sheet.has_decimals(cell) for row in rows for cell in row.cells if cell)


def _columns(rows: list[Row], width: int) -> range:
    """Leave out the columns at either side that are empty, or that hold names and remarks."""

    def is_text(column: int) -> bool:
        cells = (row.cell(column) for row in rows)
        return all(not cell or (cell[0].isalpha() and not _is_number(cell)) for cell in cells)

    first = len(list(itertools.takewhile(is_text, range(width - 1))))
    remarks = itertools.takewhile(is_text, range(width - 1, first, -1) if len(rows) > 1 else ())
    return range(first, width - len(list(remarks)))


def _check_whole(path: Path, rows: list[Row], width: int, lines: list[str], delimiter: str) -> None:
    for row in rows:
        ends_empty = delimiter != " " and lines[row.line - 1].count(delimiter) >= width - 1
        if len(row.cells) < width and not ends_empty:
            raise InputError(
                f"{path}:{row.line}: has {len(row.cells)} of {width} cells; fill it, with nan for "
                "a missing value, and write decimals with a point"
            )
    pairs = list(itertools.pairwise(row.line for row in rows))
    if width == 1 and any(after == before + 1 for before, after in pairs):
        for before, after in pairs:
            if after > before + 1 and not lines[before].strip(' "\t'):
                raise InputError(
                    f"{path}:{before + 1}: is empty, and may be a missing value; write nan there, "
                    "or remove the line"
                )


def _value(path: Path, line: int, cell: str, mark: str) -> complex:
    if not cell or cell.lower() in _WORDS:
        return float(_WORDS.get(cell.lower(), math.nan))
    if cell[-1] in "ijIJ)" and (both := complex_number(cell)) is not None:
        return both
    where = f"{path}:{line}: {cell[:40]!r}"
    if (value := sheet.number(cell, mark)) is None:
        raise InputError(
            f"{where} may hold decimals or thousands; write the numbers with a decimal point and "
            "no other separator"
        )
    if math.isnan(value) or cell[-1] in "mM":
        raise InputError(f"{where} is not a number; correct it, or write nan for a missing value")
    return value
