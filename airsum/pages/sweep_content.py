"""What a report says of a sweep or a campaign, from its folder."""

import os
from pathlib import Path
from typing import Any

import msgspec

from sdr.config import Testbed, dump_config
from sdr.config.load import read_config
from sdr.errors import InputError, refuse_newer
from sdr.grid.folder import JOURNAL
from sdr.grid.rows import FORMAT_VERSION, Row, is_number, method_of, x_axis_key
from sdr.grid.table import label_of
from sdr.runs.text import open_text

_RESULTS = "results.json"
_MOST_BYTES = 64 << 20
_ENDS = ("", "_low", "_high", "_wired", "_quantized", "_local", "_small_cells")
_RATES = [f"{name}{end}" for name in ("ser", "ber") for end in _ENDS]
_LEVELS = ["nmse_gramian_db", *(f"nmse_matched_filter_db{end}" for end in ("", "_low", "_high"))]
_METRICS = [*_RATES, *_LEVELS, "blocks", "frames", "throughput_bps"]
_REMEDY = "repeat its command, which writes it again from where it stopped"


def is_sweep(folder: Path) -> bool:
    has = [os.path.isfile(folder / name) for name in (JOURNAL, _RESULTS, "config.yaml")]  # noqa: PTH113
    return has[0] or all(has[1:])


def sweep_content(folder: Path) -> dict[str, Any]:
    rows, testbed = _read_rows(folder / _RESULTS), read_config(folder / "config.yaml")
    keys = _swept_keys(rows)
    return {
        "name": testbed.name,
        "notes": "\n".join(filter(None, [testbed.notes, *_remarks(rows, keys)])),
        "method": method_of(rows),
        "config": dump_config(testbed),
        "keys": keys,
        "x": x_axis_key(rows, keys),
        "rows": [
            {key: _label(row.get(key)) for key in keys}
            | {name: _rounded(row[name]) for name in _METRICS if name in row}
            for row in rows
        ],
    }


def _swept_keys(rows: list[Row]) -> list[str]:
    """Every row has a `seed`, so a key without a section counts only if its value changes."""
    return [
        name
        for name, first in rows[0].items()
        if "." in name
        or (name in Testbed.model_fields and any(row.get(name) != first for row in rows))
    ]


def _remarks(rows: list[Row], keys: list[str]) -> list[str]:
    """Each failure and note once, with the points that it is about."""
    remarks = []
    for name, lead in (("error", "Failed at"), ("note", "At")):
        points: dict[str, list[str]] = {}
        for row in rows:
            if isinstance(text := row.get(name), str):
                place = label_of({key: row.get(key) for key in keys})
                points.setdefault(text, []).append(place)
        for text, (first, *others) in points.items():
            more = f" and {len(others)} more" if others else ""
            everywhere = len(others) + 1 == len(rows)
            remarks.append(text if everywhere else f"{lead} {first}{more}: {text}")
    return remarks


def _read_rows(path: Path) -> list[Row]:
    if not path.is_file():
        raise InputError(f"{path} is missing, as the work did not finish; {_REMEDY}")
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(
            f"{path} is over {_MOST_BYTES >> 20} MB, so airsum did not write it; {_REMEDY}"
        )
    try:
        with open_text(path) as file:
            rows = msgspec.json.decode(file.read().rstrip("\x1a"), type=list[Row])
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path}: {error}; {_REMEDY}") from None
    if not rows:
        raise InputError(f"{path} holds no results; {_REMEDY}")
    for number, row in enumerate(rows, 1):
        if is_number(version := row.get("format_version", 1)):
            refuse_newer(f"{path}: format_version", version, FORMAT_VERSION)
        needed = "frames" if "frames" in row else "ser"  # A campaign's point may have no score.
        for name in _METRICS:
            if not is_number(row.get(name)) and (row.get(name) is not None or name == needed):
                raise InputError(f"{path}: `{name}` is no number in point {number}; {_REMEDY}")
    return rows


def _label(value: object) -> object:
    return value if isinstance(value, int | float | str) else msgspec.json.encode(value).decode()


def _rounded(value: float | None) -> float | None:
    return float(f"{value:.5g}") if isinstance(value, float) else value
