"""Reading a run's folder, finished or not."""

import logging
import math
import os
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sdr.config import Testbed
from sdr.config.load import read_config
from sdr.errors import InputError
from sdr.payloads.cellfree.scoring import Score
from sdr.results import Aligned, Event, Summary
from sdr.results.records import Verdict
from sdr.runs.columns import AP_COLUMNS, EVENT_COLUMNS, FRAME_COLUMNS
from sdr.runs.folder import ALIGNMENTS, APS, CONFIG, EVENTS, FRAMES, MANIFEST
from sdr.runs.manifest import read_manifest
from sdr.runs.records import decode_record
from sdr.runs.table import Table, read_table
from sdr.runs.text import RESTORE, json_lines

_FRAME_NEEDS = ("time_s", "symbols", "symbol_errors", "gramian_energy", "matched_filter_energy")

_LATEST = ("control_bps", "scoring_bps", "summing_s")

_log = logging.getLogger(__name__)


class Run:
    """The run's folder at `path`, as `read_run` gives it.

    Each table is read when first asked for, and may raise `InputError` then.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.info: dict[str, Any] = read_manifest(path)
        """The contents of `run.json`."""
        self.simulated: bool = self.info["simulated"]
        """Whether the CPU's radio was simulated."""
        self.complete = self.info.get("status") == "complete"
        """Whether the run finished, as opposed to being interrupted, killed or still running."""
        where = str(path / MANIFEST)
        self.radio = decode_record(self.info.get("radio", {}), dict[str, Any], where)
        """The model, serial and settings of the CPU's radio."""
        self.calibration = decode_record(
            self.info.get("calibration", []), list[dict[str, Any]], where
        )
        """Each calibration file that a node applied, or passed over as stale."""
        if not (path / CONFIG).is_file():
            raise InputError(f"{path / CONFIG} is missing; copy the run's whole folder")
        self.testbed: Testbed = read_config(path / CONFIG)
        """The run's config."""

    @cached_property
    def frames(self) -> Table:
        """`frames.csv`, as a dict with an array `[frames]` for each column."""
        return read_table(
            self.path / FRAMES, FRAME_COLUMNS, ("sequence", "aps_in_sum"), _FRAME_NEEDS
        )

    @cached_property
    def aps(self) -> Table:
        """`aps.csv`, as a dict with an array for each column, for the frames in `frames`."""
        sequences = self.frames["sequence"]
        table = read_table(self.path / APS, AP_COLUMNS, ("sequence", "ap"), ("state",))
        finished = np.isin(table["sequence"], sequences)
        return {name: column[finished] for name, column in table.items()}

    @cached_property
    def events(self) -> list[Event]:
        """The rows of `events.csv`."""
        path = self.path / EVENTS
        table = read_table(path, EVENT_COLUMNS, (), ("time_s", "kind", "text"))
        events = []
        for row in zip(*(column.tolist() for column in table.values()), strict=True):
            cells = dict(zip(table, row, strict=True))
            cells |= {name: None for name in ("ap", "user") if math.isnan(cells[name])}
            events.append(decode_record(cells, Event, str(path)))
        return events

    @cached_property
    def alignments(self) -> list[Aligned]:
        """The reciprocity calibration of each AP, each time that it was sounded."""
        lines = json_lines(self.path / ALIGNMENTS)
        return [decode_record(data, Aligned, where) for where, data in lines]

    @cached_property
    def summary(self) -> Summary:
        """The run's summary, recomputed from the rows of `frames`."""
        frames = self.frames
        dropped, scored = frames["aps_in_sum"] == 0, ~np.isnan(frames["symbols"])
        totals = {}
        for field in fields(Score):
            values = frames[field.name][scored]
            with np.errstate(over="ignore"):  # sum in order, to round exactly as the run did
                total = np.nancumsum(np.append(0.0, np.abs(values)))[-1]
            if not np.isfinite(total) or (values < 0).any():
                raise InputError(f"{self.path / FRAMES}: `{field.name}` is no amount; {RESTORE}")
            totals[field.name] = type(getattr(Score, field.name))(total)
        latest = {name: float(frames[name][-1]) if len(scored) else math.nan for name in _LATEST}
        return Summary(
            self.simulated,
            frames=len(scored),
            frames_dropped=int(dropped.sum()),
            frames_skipped=int((~dropped & ~scored).sum()),
            fewest_aps=min(frames["aps_in_sum"][scored].tolist(), default=0),
            air_time_s=float(frames["time_s"][-1]) if len(scored) else 0.0,
            score=Score(**totals),
            latency_s=float(frames["latency_s"].clip(0, 1e9).mean()) if len(scored) else math.nan,
            verdict=self._verdict(),
            control_bps=latest["control_bps"],
            scoring_bps=latest["scoring_bps"],
            summing_s=latest["summing_s"],
            frames_unscored=int((frames["symbols"] == 0).sum()),
        )

    def _verdict(self) -> Verdict | None:
        """As the run stated it at its end. It stores no cause, but whether it was healthy."""
        match self.info.get("figures"):
            case {"verdict": {"healthy": bool(healthy), "text": str(text)}}:
                return Verdict("healthy" if healthy else "unknown", None, text)
        return None

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The numbers and verdict that `--json` printed; for a killed run, its whole frames'."""
        figures, stated = self.summary.figures(), self.info.get("figures")
        if not isinstance(stated, dict):
            return figures
        numbers = {k: v for k, v in stated.items() if isinstance(v, int | float) and abs(v) < 1e18}
        if numbers.get("frames", 0) > figures["frames"]:
            counts = figures["frames"], numbers["frames"]
            _log.warning("%s holds only %d of the run's %d frames", self.path / FRAMES, *counts)
        numbers.pop("verdict", None)
        return figures | numbers


def is_run(path: str | Path) -> bool:
    return os.path.isfile(Path(path, MANIFEST))  # noqa: PTH113 (Path's raises for a long name)


def read_run(path: str | Path) -> Run:
    """Open a run, finished or not. `path` is its folder, or a file in that folder."""
    path = Path(path)
    if is_run(path):
        return Run(path)
    if os.path.isfile(path) and is_run(path.parent):  # noqa: PTH113
        return Run(path.parent)
    if not os.path.exists(path):  # noqa: PTH110
        raise InputError(f"{path}: no such folder; give the one that a run wrote, as in runs/")
    inside = sorted(path.glob(f"*/{MANIFEST}")) or sorted(path.glob(f"runs/*/{MANIFEST}"))
    hint = f", such as {inside[-1].parent}" if inside else ""
    raise InputError(f"{path} is no run's folder, as it has no {MANIFEST}; give one that is{hint}")
