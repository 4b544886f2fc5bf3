"""Results as flat rows, one for each point, and rows as a CSV file."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dsp.ratio import Ratio
from dsp.units import to_db
from sdr.grid.intervals import nmse_interval_db, rate_interval
from sdr.runs.files import replace_file
from sdr.runs.table import inert

Row = dict[str, Any]

FORMAT_VERSION = 1


def rate_columns(name: str, counts: Ratio, bursts_a_trial: float) -> Row:
    """An error rate and its interval. A burst is the errors of a bad trial that was not seen."""
    low, high = rate_interval(counts, burst=counts.size / counts.trials / bursts_a_trial)
    return {name: counts.errors / counts.size, f"{name}_low": low, f"{name}_high": high}


def nmse_columns(name: str, energies: Ratio) -> Row:
    low, high = nmse_interval_db(energies)
    value = to_db(energies.errors / energies.size) if energies.size else None
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    text, rows = io.StringIO(), [_flat(row) for row in rows]
    columns = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({k: inert(v) if isinstance(v, str) else v for k, v in row.items()})
    replace_file(path, [text.getvalue().encode()])


def _flat(row: Row) -> Row:
    """A run's verdict becomes the columns `verdict_healthy` and `verdict_text`."""
    flat: Row = {}
    for name, value in row.items():
        is_nested = isinstance(value, dict)
        flat |= {f"{name}_{k}": v for k, v in value.items()} if is_nested else {name: value}
    return flat


def method_of(rows: Sequence[Row]) -> str:
    """How the results were made, so that simulated ones never pass for real ones."""
    if "frames" not in rows[0]:
        return "symbol-level model"
    return (
        "real radios" if all(row.get("simulated") is False for row in rows) else "simulated radios"
    )


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def x_axis_key(rows: Sequence[Row], keys: Sequence[str]) -> str:
    """The swept key to plot against: the one with the most values, preferring numeric keys."""
    numeric = [key for key in keys if all(is_number(row.get(key)) for row in rows)]
    return max(numeric or keys, key=lambda k: len({str(row.get(k)) for row in rows}), default="")
