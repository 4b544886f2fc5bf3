"""A campaign's folder and progress: what is done, what is left, and the results at the end."""

import contextlib
import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from dsp.errors import PluginError
from sdr.campaigns.point import Plan, Runner, measure
from sdr.cli.presentation import open_monitor
from sdr.errors import RunError
from sdr.grid.folder import JOURNAL, check_grid_folder, default_folder, save_results
from sdr.grid.journal import (
    VERSION,
    Line,
    append_line,
    read_lines,
    source_fingerprint,
    with_plugins,
)
from sdr.grid.points import Point
from sdr.grid.rows import Row
from sdr.grid.table import label_of, print_table, shown
from sdr.host.countdown import Countdown
from sdr.host.text import print_json
from sdr.monitoring.views.observer import Views, blank_snapshot
from sdr.monitoring.views.snapshot import Snapshot
from sdr.results.records import Verdict

_log = logging.getLogger(__name__)


class _Entry(Line, kw_only=True, omit_defaults=True):
    plan: Plan
    figures: Row


@cache
def code_fingerprint() -> str:
    """A hash of all the source that a run goes through."""
    specs = map(find_spec, ("dsp", "calibration", "sdr", "sim_backend"))
    return source_fingerprint(
        str(Path(spec.origin).parent) for spec in specs if spec and spec.origin
    )


class Campaign:
    """Points that are measured within `reporting` end up in the folder, however it is left."""

    def __init__(self, points: Sequence[Point], plan: Plan, out: Path | None, kind: str) -> None:
        self.points, self.plan, self._kind = points, plan, kind
        self.folder = out or default_folder(points, kind)
        check_grid_folder(self.folder, points, kind)
        self._codes = {p._id: with_plugins(code_fingerprint(), p.testbed) for p in points}
        self._figures: dict[str, Row] = {}
        self._resume()
        self.todo = [point for point in points if point._id not in self._figures]
        self._countdown, self._measured = Countdown(), 0

    def run_folder(self, point: Point) -> Path:
        """A new one, named after the point's values."""
        values = (f"{key.rpartition('.')[2]}={shown(v, 'g')}" for key, v in point.values.items())
        stem = re.sub(r"[^A-Za-z0-9_=.+,-]+", "_", ",".join(values))[:100] + f"-{point._id[:6]}"
        names = (f"{stem}-{n}" if n > 1 else stem for n in itertools.count(1))
        return next(path for name in names if not (path := self.folder / "runs" / name).exists())

    def progress(self, frames_under_way: int = 0) -> tuple[float, str]:
        """The share that is done, and the time left. A point that ends early counts as whole."""
        done = self._measured + frames_under_way / self.plan.frames
        return done / len(self.todo), self._countdown.words(done, len(self.todo) - done)

    def add(self, point: Point, figures: Row, frames_under_way: int = 0) -> None:
        """A point that has failed stays out of the journal, so that it is tried again."""
        self._figures[point._id], self._measured = figures, self._measured + 1
        if "error" in figures:
            outcome = f"failed: {figures['error']}"
        else:
            code, kind = self._codes[point._id], self._kind
            entry = _Entry(
                VERSION, code=code, point=point._id, kind=kind, plan=self.plan, figures=figures
            )
            append_line(self.folder / JOURNAL, entry)
            outcome = f"SER {shown(figures['ser'], '.2e')}"
        count = len(self._figures), len(self.points)
        _, time_left = self.progress(frames_under_way)
        _log.info("%d of %d points%s; %s: %s", *count, time_left, label_of(point.values), outcome)

    def run_in_turn(self, run: Runner, monitor: bool = False, port: int | None = None) -> None:
        """Measure the points one after another, in this process."""
        present = _PresentPoint(self.todo[0])
        is_watched = monitor or port is not None
        with open_monitor(present, port) if is_watched else contextlib.nullcontext():
            for point in self.todo:
                present.point, folder = point, self.run_folder(point)
                with plugin_faults_at(point):
                    self.add(point, measure(point.testbed, self.plan, run, folder, present.show))
            present.is_last = True

    @contextlib.contextmanager
    def reporting(self, json: bool) -> Iterator[None]:
        made = [path for path in (self.folder, *self.folder.parents) if not path.exists()]
        journal = self.folder / JOURNAL
        self.folder.mkdir(parents=True, exist_ok=True)
        journal.touch()  # It shows later commands that they may replace the results.
        try:
            yield
        except BaseException:
            if self._measured:
                self._save()
            if journal.stat().st_size:
                count = sum("error" not in row for row in self._figures.values()), len(self.points)
                _log.info(
                    "%d of %d points are in %s; the same command resumes", *count, self.folder
                )
            elif list(self.folder.iterdir()) == [journal]:
                journal.unlink()
                for folder in made:
                    with contextlib.suppress(OSError):
                        folder.rmdir()
            raise
        rows = self._save()
        if json:
            print_json(rows)
        else:
            print_table(list(self.points[0].values), rows)
        for note in dict.fromkeys(row["note"] for row in rows if "note" in row):
            _log.warning("%s", note)
        _log.info("results are in %s", self.folder)
        if failed := [(p, row) for p, row in zip(self.points, rows, strict=True) if "error" in row]:
            point, row = failed[0]
            raise RunError(
                f"{len(failed)} of {len(rows)} points failed, and the same command tries them "
                f"again; at {label_of(point.values)}, {row['error']}"
            )

    def _save(self) -> list[Row]:
        done = [point for point in self.points if point._id in self._figures]
        rows = [point.values | self._figures[point._id] for point in done]
        save_results(self.folder, self.points, rows)
        return rows

    def _resume(self) -> None:
        plan, cause, journal = self.plan, "", self.folder / JOURNAL
        for entry in read_lines(journal, _Entry):
            if entry.code != self._codes[entry.point]:
                cause = cause or "the code of airsum or of a plug-in has changed"
            elif (entry.plan.frames, entry.plan.errors) != (plan.frames, plan.errors):
                cause = "--frames or --errors has changed"
            elif plan.record and not entry.plan.record:
                cause = "--record has been added"
            elif "ser" in entry.figures:
                self._figures[entry.point] = entry.figures
        if len(self._figures) == len(self.points):
            _log.info("all points are in %s already; another --out measures them again", journal)
        elif self._figures:
            count = len(self._figures), len(self.points)
            _log.info("resuming: %d of %d points are in %s already", *count, journal)
        elif cause:
            _log.info("%s since %s was written; starting afresh", cause, journal)


@contextlib.contextmanager
def plugin_faults_at(point: Point) -> Iterator[None]:
    try:
        yield
    except PluginError as error:
        raise PluginError(f"at {label_of(point.values)}: {error}") from error


class _PresentPoint:
    """For the monitor, whose page would take the end of a point for the end of all."""

    def __init__(self, point: Point) -> None:
        self.point, self.is_last = point, False
        self._shown: tuple[Point, Views] | None = None

    def show(self, views: Views) -> None:
        self._shown = self.point, views

    def snapshot(self) -> Snapshot:
        if self._shown is None:
            return blank_snapshot(self.point.testbed, [Verdict("starting", None, "Starting.")])
        point, views = self._shown
        snapshot = views.snapshot()
        snapshot.description = f"{label_of(point.values)} · {snapshot.description}"
        if not self.is_last:
            snapshot.status = "running"
        return snapshot
