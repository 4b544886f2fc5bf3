"""What a report says of a sweep, from its folder."""

import itertools
import os
from pathlib import Path
from typing import Any

import msgspec

from airsum.sweep.output import JOURNAL
from airsum.sweep.results import FORMAT_VERSION, Row, is_number, x_axis_key
from sdr.config import dump_config, load_config
from sdr.errors import InputError, refuse_newer
from sdr.runs.text import open_text

_RESULTS = "results.json"
_MOST_BYTES = 64 << 20
_RATES = [f"{name}{end}" for name in ("ser", "ber") for end in ("", "_low", "_high", "_wired")]
_LEVELS = ["nmse_gramian_db", *(f"nmse_matched_filter_db{end}" for end in ("", "_low", "_high"))]
_METRICS = [*_RATES, *_LEVELS, "blocks"]
_REMEDY = "repeat the sweep's command, which writes it again from where it stopped"


def is_sweep(folder: Path) -> bool:
    has = [os.path.isfile(folder / name) for name in (JOURNAL, _RESULTS, "config.yaml")]  # noqa: PTH113
    return has[0] or all(has[1:])


def sweep_content(folder: Path) -> dict[str, Any]:
    rows, testbed = _read_rows(folder / _RESULTS), load_config(folder / "config.yaml")
    keys = list(itertools.takewhile(lambda name: name != "ser", rows[0]))
    remarks = dict.fromkeys(row["note"] for row in rows if isinstance(row.get("note"), str))
    return {
        "name": testbed.name,
        "notes": "\n".join(filter(None, [testbed.notes, *remarks])),
        "config": dump_config(testbed),
        "keys": keys,
        "x": x_axis_key(rows, keys),
        "rows": [
            {key: _label(row.get(key)) for key in keys}
            | {name: _rounded(row[name]) for name in _METRICS if name in row}
            for row in rows
        ],
    }


def _read_rows(path: Path) -> list[Row]:
    if not path.is_file():
        raise InputError(f"{path} is missing, as the sweep did not finish; {_REMEDY}")
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is over {_MOST_BYTES >> 20} MB, so no sweep wrote it; {_REMEDY}")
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
        for name in _METRICS:
            if not is_number(row.get(name)) and (row.get(name) is not None or name == "ser"):
                raise InputError(f"{path}: `{name}` is no number in point {number}; {_REMEDY}")
    return rows


def _label(value: object) -> object:
    return value if isinstance(value, int | float | str) else msgspec.json.encode(value).decode()


def _rounded(value: float | None) -> float | None:
    return float(f"{value:.5g}") if isinstance(value, float) else value
