"""The folder of a sweep or a campaign."""

import hashlib
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

import yaml

from sdr.config import dump_config
from sdr.errors import InputError
from sdr.grid.journal import Line, read_lines
from sdr.grid.points import Point
from sdr.grid.rows import Row, method_of, write_csv, x_axis_key
from sdr.host.text import printable
from sdr.payloads.cellfree.comparison import uses_feedback
from sdr.runs.files import replace_file

JOURNAL = "progress.jsonl"
_FILES = ("results.csv", "results.json", "plot.png", "config.yaml")
_SHOWN = 8


def default_folder(points: Sequence[Point], kind: str, baselines: bool = False) -> Path:
    """It depends only on what is measured, so that the same command resumes."""
    parent, salt = ("sweeps", "baselines" * baselines) if kind == "sweep" else ("campaigns", kind)
    digest = hashlib.sha256("".join([salt, *(point._id for point in points)]).encode()).hexdigest()
    name = re.sub(r"[^A-Za-z0-9]+", "-", points[0].testbed.name).strip("-")[:40]
    return Path(parent, f"{name or 'grid'}-{digest[:8]}")


def check_folder(folder: Path, outputs: Sequence[str]) -> None:
    """Refuse a path that is not a folder, or where `outputs` would replace unrelated files."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"--out: {nearest} is not a folder; choose another")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"--out: {nearest} cannot be written to; choose another folder")
    taken = [name for name in outputs if (folder / name).exists()]
    if taken and not (folder / JOURNAL).exists():
        raise InputError(f"{folder / taken[0]} is in the way; move it, or choose another --out")


def check_grid_folder(folder: Path, points: Sequence[Point], kind: str) -> None:
    check_folder(folder, _FILES)
    ids = {point._id for point in points}
    remedy = "choose another --out, or remove that folder"
    for line in read_lines(folder / JOURNAL, Line):
        if line.kind != kind:
            raise InputError(f"{folder} holds a {line.kind[:40]}, and this is a {kind}; {remedy}")
        if line.point not in ids:
            raise InputError(
                f"{folder} holds a different {kind}, with points that this one lacks"
                f"{_difference(folder, points[0])}; {remedy}"
            )


def _difference(folder: Path, first: Point) -> str:
    """The keys in which the folder's first point differs, if its config can be read."""
    try:
        stored = yaml.safe_load((folder / "config.yaml").read_bytes())
    except (OSError, ValueError, RecursionError, yaml.YAMLError):
        return ""
    keys = _differing(stored, yaml.safe_load(dump_config(first.testbed)), "")
    keys = [key for key in keys if key not in ("", "name", "notes")]
    more = f" and {len(keys) - _SHOWN} more" * (len(keys) > _SHOWN)
    return f" (the first points differ in {', '.join(keys[:_SHOWN])}{more})" if keys else ""


def _differing(old: object, new: object, key: str) -> list[str]:
    """A key that only one side has is left out, since versions differ in their keys."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [key.lstrip(".")] * (old != new)
    shared = (name for name in new if name in old)
    return [one for name in shared for one in _differing(old[name], new[name], f"{key}.{name}")]


def save_results(folder: Path, points: Sequence[Point], rows: Sequence[Row]) -> None:
    write_csv(folder / "results.csv", rows)
    text = json.dumps(rows, indent=2, allow_nan=False) + "\n"
    replace_file(folder / "results.json", [text.encode()])
    heading = "# The first point. The results name the keys that differ in the others.\n"
    replace_file(folder / "config.yaml", [(heading + dump_config(points[0].testbed)).encode()])

    from sdr.grid.plot import Chart, save_figure

    keys = list(points[0].values)
    x = x_axis_key(rows, keys)
    wanted = ("ser", "ber", "nmse_matched_filter_db", "throughput_bps")
    metrics = [name for name in wanted if any(name in row for row in rows)]
    chart = Chart(x, x, [key for key in keys if key != x], metrics)
    title = f"{printable(points[0].testbed.name)}: {method_of(rows)}, with 95% intervals"
    if any(uses_feedback(point.testbed) for point in points):
        title += "\nFeedback helps only the sum over the air"
    save_figure(chart.draw(rows, title), folder / "plot.png")
