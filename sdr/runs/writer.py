"""Writing a run's folder as the run goes."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from sdr.config import Testbed
from sdr.errors import RunError
from sdr.payloads.cellfree.channels.inputs import file_figures
from sdr.payloads.cellfree.comparison import comparison_figures
from sdr.payloads.cellfree.file_share import FileShare
from sdr.payloads.cellfree.file_transfer.saving import save_files
from sdr.results import Aligned, Event, Observer, Result, Summary
from sdr.runs.columns import AP_COLUMNS, EVENT_COLUMNS, FRAME_COLUMNS, ap_rows, event_row, frame_row
from sdr.runs.files import Log, append_together, replace_file
from sdr.runs.folder import ALIGNMENTS, APS, CONFIG, EVENTS, FILES, FRAMES, claim_folder
from sdr.runs.manifest import new_manifest, resolved_config, utc_now, write_manifest
from sdr.runs.recorder import Recorder
from sdr.runs.records import encode_line
from sdr.runs.table import encode_header, encode_rows

_HEADINGS = {
    FRAMES: encode_header(FRAME_COLUMNS),
    APS: encode_header(AP_COLUMNS),
    EVENTS: encode_header(EVENT_COLUMNS),
    ALIGNMENTS: b"",
}
_REMEDY = "free some space, or choose another --out"

_log = logging.getLogger(__name__)


class RunWriter(Observer):
    """Writes to `out` or a new folder in `runs`, and removes it on exit if no run began.

    A failed write never ends the run. `check` raises it later, after the result has been printed.
    """

    def __init__(
        self,
        testbed: Testbed,
        frames: int,
        out: Path | None = None,
        *,
        record: bool = False,
        replay_of: str | None = None,
    ) -> None:
        self._manifest = new_manifest(testbed, frames)
        self._manifest["replay_of"] = replay_of
        self._config_figures = {**file_figures(testbed), **comparison_figures(testbed)}
        self._share = FileShare(testbed)
        self.path, self._made = claim_folder(out, testbed.name)
        self._summary: Summary | None = None
        self._logs: dict[str, Log] = {}
        self._recorder: Recorder | None = None
        self._frames = self._events = 0
        self._failures: dict[str, str] = {}
        try:
            self._begin(testbed, record)
        except BaseException as error:
            self._discard_folder()
            if isinstance(error, OSError):
                raise RunError(f"{self.path}: {error.strerror}; {_REMEDY}") from None
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if self._summary is None:
            self._discard_folder()
            return
        if isinstance(error, Exception):
            self.fail(error)
        _log.info("the run is in %s", self.path)

    def fail(self, error: Exception) -> None:
        self._update_manifest(status="failed", error=str(error)[:500])

    def losses(self) -> str:
        """What could not be written, in words."""
        return "; ".join(self._failures.values())

    def check(self) -> None:
        if self._failures:
            raise RunError(f"{self.path}: {self.losses()}; {_REMEDY}")

    def on_start(self, summary: Summary) -> None:
        self._summary = summary
        self._update_manifest(simulated=summary.simulated, radio=summary.radio)

    def on_event(self, event: Event) -> None:
        self._append({EVENTS: encode_rows(EVENT_COLUMNS, [event_row(event)])})
        self._events += 1
        if self._summary and len(self._summary.calibration) > len(self._manifest["calibration"]):
            self._update_manifest(calibration=list(self._summary.calibration))

    def on_aligned(self, aligned: Aligned) -> None:
        self._append({ALIGNMENTS: encode_line(aligned, digits=6)})

    def on_result(self, result: Result) -> None:
        if self._recorder and "recording" not in self._failures:
            with self._failure_recorded("recording"):
                self._recorder.add(result, self._events)
        aps = encode_rows(AP_COLUMNS, ap_rows(result.frame), ".6g")
        self._append({APS: aps, FRAMES: encode_rows(FRAME_COLUMNS, [frame_row(result)])})
        self._frames += 1

    def on_end(self, complete: bool) -> None:
        assert self._summary
        self._close()
        with self._failure_recorded("received files"):
            save_files(self.path, self._summary.files)
        share = self._share.figures(self._summary.frames)
        self._update_manifest(
            status="complete" if complete else "interrupted",
            ended=utc_now(),
            write_errors=list(self._failures.values()),
            calibration=self._summary.calibration,
            figures=self._summary.figures() | self._config_figures | share,
        )

    def _begin(self, testbed: Testbed, record: bool) -> None:
        write_manifest(self.path, self._manifest)
        replace_file(self.path / CONFIG, [resolved_config(testbed)])
        for name, heading in _HEADINGS.items():
            self._logs[name] = Log(self.path / name)
            self._logs[name].append(heading)
        if record:
            self._recorder = Recorder(self.path, testbed, self._manifest["id"])

    def _discard_folder(self) -> None:
        self._close()
        with contextlib.suppress(OSError):
            for name in FILES:
                (self.path / name).unlink(missing_ok=True)
            for folder in self._made:
                folder.rmdir()

    def _update_manifest(self, **facts: object) -> None:
        self._manifest |= facts
        with self._failure_recorded("result"):
            write_manifest(self.path, self._manifest)

    def _append(self, records: dict[str, bytes]) -> None:
        if "tables" not in self._failures:
            with self._failure_recorded("tables"):
                append_together(*((self._logs[name], record) for name, record in records.items()))

    def _close(self) -> None:
        for log in self._logs.values():
            with self._failure_recorded("tables"):
                log.close()
        if self._recorder:
            with self._failure_recorded("recording"):
                self._recorder.close()

    @contextlib.contextmanager
    def _failure_recorded(self, part: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if part not in self._failures:
                failure = f"{error.strerror}, writing the {part} after {self._frames} frames"
                self._failures[part] = failure
                _log.warning("%s: %s; the run goes on", self.path, failure)
