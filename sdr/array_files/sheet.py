"""Cells and numbers, as spreadsheets of any language write them."""

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

from sdr.errors import InputError

DELIMITERS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+)*\.?|[.,]\d+)(e[+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", re.ASCII)
_TOTAL = re.compile(r"(totals?|sum|mean|average):?", re.IGNORECASE)
_FAILED_FORMULA = re.compile(r"#(\S+[!?]|N/?[ADV]|#{3,})")  # #DIV/0!, #N/A, or a narrow column


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        first, *rest = self.cells
        failed = is_failed(first) and any(map(number_text, rest))
        return first.startswith("#") and not failed


def is_failed(cell: str) -> bool:
    """Whether a spreadsheet wrote this in place of a formula's value."""
    return bool(_FAILED_FORMULA.fullmatch(cell))


def split(text: str, delimiter: str) -> list[Row]:
    """Rows that hold anything, without their trailing empty cells."""
    if delimiter == " ":  # "# x (m) y (m)" has two cells
        text = re.sub(r"(?m)(?<=^#) +|(?<=\w) +(?=[(\[])", "", text)
    lines = (line + "\n" for line in text.split("\n"))
    reader, rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), []
    try:
        for cells in reader:
            cells = [cell.strip(" \t\n\u200b\ufeff") for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, cells))
    except csv.Error:
        return []
    return rows


def number_text(cell: str) -> str:
    """The cell's number as text, without spaces or a trailing "m", or "" if it is no number."""
    text = cell.lower().replace("\N{MINUS SIGN}", "-").removesuffix("m").strip()
    text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))", "", text).lstrip("'")
    return text if len(text) < 100 and _NUMBER.fullmatch(text) else ""


def decimal_mark(cells: list[str], delimiter: str) -> str:
    """The decimal mark that these numbers use, or "" if it cannot be told from them."""
    texts = [number_text(cell) for cell in cells]
    plain = (text for text in texts if not _GROUPED.fullmatch(text))
    shown = {marks[-1] for text in plain if (marks := re.findall("[.,]", text))}
    if shown:
        return shown.pop() if len(shown) == 1 else ""
    used = {mark for text in texts for mark in ".," if mark in text}
    return "," if used == {","} and delimiter == ";" else "." if used == {"."} else ""


def number(cell: str, mark: str) -> float | None:
    """The value, NaN if it is no number, or None if it is ambiguous (1,234) without `mark`."""
    text = number_text(cell)
    if not _GROUPED.fullmatch(text):
        mark = [".", *re.findall("[.,]", text)][-1]
    elif not mark:
        return None
    whole, _, decimals = text.partition(mark)
    whole = re.sub("[.,]", "", whole) if _GROUPED.fullmatch(whole) else whole
    try:
        return float(f"{whole}.{decimals}" if decimals else whole)
    except ValueError:
        return math.nan


def complex_number(cell: str) -> complex | None:
    """The value of a cell like `1.5-2i` or `(1.5-2j)`, or None if it has no imaginary part."""
    text = re.sub(r"\s*([+-])\s*", r"\1", cell.lower().replace("\N{MINUS SIGN}", "-"))
    text = re.sub(r"(?<=[\d.fn])\*?[ij](?=\)?$)", "j", text).replace("+-", "-").replace(",", ".")
    try:
        return complex(text) if re.search(r"[\d.fn]j\)?$", text) and "_" not in text else None
    except ValueError:
        return None


def close_up_complex(text: str) -> str:
    """MATLAB writes "1 + 2i", which must stay one cell where spaces separate the cells."""
    return re.sub(r"(?<=[\d.]) ([+-]) (?=[\d.][\d.eE+-]{0,40}[ij]\b)", r"\1", text)


def refuse_totals(path: Path, rows: list[Row]) -> None:
    """A spreadsheet's last row may sum up the others."""
    if len(rows) > 1 and _TOTAL.fullmatch(rows[-1].cells[0]):
        raise InputError(
            f"{path}:{rows[-1].line}: {rows[-1].cells[0]!r} sums up the other rows; remove it"
        )


def counts_columns(cells: list[str]) -> bool:
    """Whether these are 0, 1, 2 and so on, as pandas names the columns that have no names."""
    return cells == [str(number) for number in range(len(cells))]


def has_decimals(cell: str) -> bool:
    return bool(re.search(r"[.,eE]", cell))
