"""Rows of results as a table on the terminal."""

from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sdr.grid.rows import Row
from sdr.host.text import printable

_BESIDE = {
    "wired": "wired",
    "quantized": "quantized",
    "local": "local",
    "small_cells": "small\ncells",
}


def print_table(keys: Sequence[str], rows: Sequence[Row]) -> None:
    def has(name: str) -> bool:
        return any(name in row for row in rows)

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    cells = [[shown(row[key], "g") for row in rows] for key in keys]
    for key in keys:
        table.add_column(Text(".\n".join(key.rsplit(".", 1))), justify="right", no_wrap=True)

    def add(heading: str, form: str, *names: str, joint: str = "", scale: float = 1) -> None:
        table.add_column(Text(heading), justify="right", no_wrap=True)
        values: list[list[Any]] = [[row.get(name) for name in names] for row in rows]
        cells.append(
            [
                "-" if None in each else joint.join(shown(value * scale, form) for value in each)
                for each in values
            ]
        )

    for rate in filter(has, ("ser", "ber")):
        add(rate.upper(), ".2e", rate)
        add("95% interval", ".2e", f"{rate}_low", f"{rate}_high", joint=" to ")
        for name, heading in _BESIDE.items():
            if has(f"{rate}_{name}"):
                add(heading, ".2e", f"{rate}_{name}")
    add("NMSE dB\nT, t", ".1f", "nmse_gramian_db", "nmse_matched_filter_db", joint=", ")
    if has("blocks"):
        add("blocks", ",", "blocks")
    else:
        add("Mbit/s", ".3f", "throughput_bps", scale=1e-6)
        add("frames", ",", "frames")
    for line in zip(*cells, strict=True):
        table.add_row(*map(Text, line))
    Console(width=1000).print(table)  # a wrapped line is better than a cut number


def label_of(values: Row) -> str:
    """A point's values, as `--set` takes them."""
    return " ".join(f"{key}={shown(value, 'g')}" for key, value in values.items())


def shown(value: Any, form: str) -> str:
    if isinstance(value, float):
        return format(value, form).replace("e-0", "e-").replace("e+00", "") if value else "0"
    if form == "," and isinstance(value, int):
        return format(value, form)
    return "-" if value is None else printable(str(value))
