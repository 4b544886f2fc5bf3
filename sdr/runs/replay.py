"""Detecting and scoring a recording's frames again."""

import logging
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from pathlib import Path

import numpy as np

from sdr.config import Testbed, override
from sdr.config.algorithms import ALGORITHMS, missing_plugins
from sdr.config.dump import changed_keys
from sdr.errors import InputError
from sdr.nodes.cpu.pipeline import process_all
from sdr.nodes.cpu.processor import Processor
from sdr.payloads.cellfree.payload import CellFree
from sdr.results import Aligned, Event, Frame, Observer, Result, Summary
from sdr.runs.folder import CONFIG
from sdr.runs.manifest import channel_fingerprint
from sdr.runs.reader import Run, is_run, read_run
from sdr.runs.recorder import energies
from sdr.runs.recording import Recording

# What acts only after the samples were taken, and where the truth is kept now.
_FREE_KEYS = ("ota.estimator", "receiver.", "name", "notes", "access.path", "access.score_every")

_log = logging.getLogger(__name__)


class Replay:
    """A run's recording, with `overrides` of the receiver's keys. Call it to process the frames."""

    def __init__(self, path: str | Path, overrides: Iterable[str] = ()) -> None:
        _refuse_foreign(Path(path))
        self.run = read_run(path)
        self.testbed = _with_runs_channels(self.run, _changed(self.run, overrides))
        self._payload = CellFree(self.testbed)
        self._recording = Recording(self.run, self._payload)
        self.frames = self._recording.frames

    def __call__(self, observers: Sequence[Observer] = ()) -> Summary:
        run, truth = self.run, _SameTruth(self.run)
        if skipped := run.summary.frames_skipped:
            _log.info("the %d frames that the run had no time for are scored too", skipped)
        summary = Summary(run.simulated, radio=run.radio, calibration=run.calibration)
        items = self._items(run.events, deque(run.alignments), truth)
        processor = Processor(self._payload)
        process_all(items, processor, summary, [truth, *observers], real_time=False)
        return summary

    def _items(
        self, events: list[Event], alignments: deque[Aligned], truth: "_SameTruth"
    ) -> Generator[Frame | Event | Aligned, None, None]:
        told = 0
        for entry in self._recording:
            while alignments and alignments[0].time_s <= entry.frame.time_s:
                yield alignments.popleft()
            yield from events[told : entry.events]
            told = entry.events
            truth.recorded.append(entry.energies)
            yield entry.frame
        if self.frames == self.run.summary.frames:
            yield from alignments
            yield from events[told:]


class _SameTruth(Observer):
    """The truth is derived again, not recorded, so it must be shown to be the run's."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.recorded: deque[list[float]] = deque()

    def on_result(self, result: Result) -> None:
        recorded, found = self.recorded.popleft(), energies(result)
        both_scored = any(recorded) and len(recorded) == len(found)
        if both_scored and not np.allclose(recorded, found, rtol=1e-5, atol=0):
            raise InputError(
                f"{self._run.path}: the users' channels or symbols in frame "
                f"{result.frame.sequence} are not those of the run; undo any change to {CONFIG}, "
                "or replay with the versions in run.json"
            )


def _refuse_foreign(path: Path) -> None:
    if is_run(path) or is_run(path.parent):
        return
    if path.exists() and (path.suffix.startswith(".sigmf") or any(path.glob("*.sigmf*"))):
        raise InputError(
            f"{path}: a recording without a run's folder cannot be replayed; give the whole "
            "folder that `airsum run --record` or `python -m sdr.run_cpu --record` wrote"
        )


def _with_runs_channels(run: Run, testbed: Testbed) -> Testbed:
    """The config that reads the same blocks from the channel file as the run did."""
    remedy = "a replay scores against the run's channel file; give its place with --set access.path"
    try:
        found = channel_fingerprint(testbed)
    except InputError as error:
        raise InputError(f"{error}. Note that {remedy}") from None
    recorded, axes = run.info.get("channel_file"), str(testbed.access.axes)
    if not found or found == recorded:
        return testbed
    # Version 0.1.0 counted the blocks of a column-major file in the order of storage.
    if axes.count("B") > 1 and set(axes) <= set("BLNK"):
        earlier = override(testbed, [f"access.axes={axes.replace('B', 'F')}"])
        if channel_fingerprint(earlier) == recorded:
            _log.info("the run counted the file's blocks as access.axes=%s", earlier.access.axes)
            return earlier
    raise InputError(
        f"{testbed.access.path} is not the file that the run read, or this version reads its "
        f"blocks differently; {remedy}, or replay with the versions in run.json"
    )


def _changed(run: Run, overrides: Iterable[str]) -> Testbed:
    recorded = run.testbed
    testbed = override(recorded, overrides)
    for conflict in missing_plugins(testbed, ALGORITHMS):
        raise InputError(f"{run.path / CONFIG}: {conflict.message}")
    for key in changed_keys(recorded, testbed):
        if not key.startswith(_FREE_KEYS):
            raise InputError(
                f"--set {key}: a recording cannot change that; a replay takes ota.estimator, "
                "access.score_every and the keys of receiver, and anything else needs a new run"
            )
    return testbed
