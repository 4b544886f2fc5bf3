"""Cells and numbers, as spreadsheets of any language write them."""

import csv
import math
import re
from typing import NamedTuple

DELIMITERS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+)*\.?|[.,]\d+)(e[+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", re.ASCII)
_FAILED_FORMULA = re.compile(r"#(\S+[!?]|N/?[ADV]|#{3,})")  # #DIV/0!, #N/A, or a narrow column


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        first, *rest = self.cells
        failed = _FAILED_FORMULA.fullmatch(first) and any(map(number_text, rest))
        return first.startswith("#") and not failed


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
