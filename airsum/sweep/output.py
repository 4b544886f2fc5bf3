"""A sweep's folder, and its table on the terminal."""

import hashlib
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from airsum.sweep.grid import Point
from airsum.sweep.journal import read_journal
from airsum.sweep.results import Row, write_csv, x_axis_key
from sdr.config import dump_config
from sdr.errors import InputError
from sdr.host.text import printable
from sdr.payloads.cellfree.comparison import uses_feedback
from sdr.runs.files import replace_file

JOURNAL = "progress.jsonl"
_FILES = ("results.csv", "results.json", "plot.png", "config.yaml")


def default_folder(points: Sequence[Point]) -> Path:
    """A name that depends only on the sweep's points, so that repeating a command resumes it."""
    digest = hashlib.sha256("".join(point._id for point in points).encode()).hexdigest()
    name = re.sub(r"[^A-Za-z0-9]+", "-", points[0].testbed.name).strip("-")[:40]
    return Path("sweeps", f"{name or 'sweep'}-{digest[:8]}")


def check_folder(folder: Path, outputs: Sequence[str]) -> None:
    """Refuse a path that is not a folder, or where `outputs` would replace unrelated files."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"--out: {nearest} is not a folder; choose another")
    taken = [name for name in outputs if (folder / name).exists()]
    if taken and not (folder / JOURNAL).exists():
        raise InputError(f"{folder / taken[0]} is in the way; move it, or choose another --out")


def check_sweep_folder(folder: Path, points: Sequence[Point]) -> None:
    check_folder(folder, _FILES)
    ids = {point._id for point in points}
    if any(entry.point not in ids for entry in read_journal(folder / JOURNAL)):
        raise InputError(
            f"{folder} holds a different sweep, with points that this one lacks; "
            "choose another --out, or remove that folder"
        )


def save_sweep(folder: Path, points: Sequence[Point], rows: Sequence[Row]) -> None:
    write_csv(folder / "results.csv", rows)
    text = json.dumps(rows, indent=2, allow_nan=False) + "\n"
    replace_file(folder / "results.json", [text.encode()])
    heading = "# The sweep's first point. The results name the keys that differ in the others.\n"
    replace_file(folder / "config.yaml", [(heading + dump_config(points[0].testbed)).encode()])

    from airsum.sweep.plot import Chart, save_figure

    keys = list(points[0].values)
    x = x_axis_key(rows, keys)
    coded = ["ber"] if any("ber" in row for row in rows) else []
    metrics = ["ser", *coded, "nmse_matched_filter_db"]
    chart = Chart(x, x, [key for key in keys if key != x], metrics)
    title = f"{printable(points[0].testbed.name)}: symbol-level model, with 95% intervals"
    if any(uses_feedback(point.testbed) for point in points):
        title += "\nFeedback helps only over the air, not on the wire"
    save_figure(chart.draw(rows, title), folder / "plot.png")


def print_table(points: Sequence[Point], rows: Sequence[Row]) -> None:
    keys = list(points[0].values)
    rates = ["ser", "ber"] if any("ber" in row for row in rows) else ["ser"]
    headings = [".\n".join(key.rsplit(".", 1)) for key in keys]
    for rate in rates:
        headings += [rate.upper(), "95% interval", "wired"]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for heading in [*headings, "NMSE dB\nT, t", "blocks"]:
        table.add_column(Text(heading), justify="right", no_wrap=True)
    for row in rows:
        cells = [_shown(row[key], "g") for key in keys]
        for rate in rates:
            value, low, high, wired = (
                _shown(row.get(rate + end), ".2e") for end in ("", "_low", "_high", "_wired")
            )
            cells += [value, f"{low} to {high}" if rate in row else "", wired]
        nmse = (_shown(row[f"nmse_{name}_db"], ".1f") for name in ("gramian", "matched_filter"))
        table.add_row(*map(Text, [*cells, ", ".join(nmse), f"{row['blocks']:,}"]))
    Console(width=1000).print(table)  # a wrapped line is better than a cut number


def _shown(value: Any, form: str) -> str:
    if isinstance(value, float):
        return format(value, form).replace("e-0", "e-").replace("e+00", "") if value else "0"
    return "-" if value is None else printable(str(value))
