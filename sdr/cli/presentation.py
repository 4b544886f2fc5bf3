"""The run folder, displays and summary that `airsum run` and `python -m sdr.run_cpu` share."""

import contextlib
import logging
from collections.abc import Callable, Sequence
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from sdr.cli.terminal import TerminalProgress, print_summary, print_verdict
from sdr.config import Testbed
from sdr.errors import RunError
from sdr.host.text import print_json
from sdr.monitoring.views.observer import Views
from sdr.monitoring.views.snapshot import Watchable
from sdr.payloads.cellfree.channels.inputs import file_figures, input_contents
from sdr.payloads.cellfree.comparison import comparison_figures
from sdr.payloads.cellfree.file_share import FileShare
from sdr.results import Event, Observer, Result, Summary
from sdr.runs.writer import RunWriter

_log = logging.getLogger(__name__)


def present(
    testbed: Testbed,
    frames: int,
    run: Callable[[Sequence[Observer]], Summary],
    json: bool,
    out: Path | None = None,
    record: bool = False,
    monitor: bool = False,
    monitor_port: int | None = None,
    replay_of: str | None = None,
) -> None:
    """Call `run` with the observers that the options ask for, and print how it went.

    A run always gets a folder, and a replay only if `out` names one.
    """
    input_contents(testbed)  # a bad file is refused before anything starts
    observers: list[Observer] = []
    with contextlib.ExitStack() as stack:
        writer = None
        if out or replay_of is None:
            writer = RunWriter(testbed, frames, out, record=record, replay_of=replay_of)
            observers.append(stack.enter_context(writer))
        views = Views(testbed, frames, writer.path if writer else None)
        if monitor or monitor_port is not None:
            stack.enter_context(open_monitor(views, monitor_port))
        watching = OptionalDisplay(views)
        terminal = OptionalDisplay(TerminalProgress(testbed, views, replay=replay_of is not None))
        summary = run([*observers, watching, terminal])
    if json:
        print_json(figures_of(testbed, summary))
    else:
        print_summary(testbed, summary)
    watching.attempt(lambda: print_verdict(views.snapshot(plots=False).verdicts[0], stderr=json))
    try:
        require_sums(summary)
    except RunError as error:
        if writer:
            writer.fail(error)
        raise
    if writer:
        writer.check()


def figures_of(testbed: Testbed, summary: Summary) -> dict[str, Any]:
    """What `--json` says of a run."""
    of_file = file_figures(testbed) | FileShare(testbed).figures(summary.frames)
    return {**summary.figures(), **of_file, **comparison_figures(testbed)}


def require_sums(summary: Summary) -> None:
    if not summary.fewest_aps:
        raise RunError("every frame was dropped; the run's events say why")


def open_monitor(views: Watchable, port: int | None) -> contextlib.AbstractContextManager[object]:
    """Load the monitor by entry point, because it is in `airsum`, which `sdr` may not import."""
    for entry in entry_points(group="airsum._displays", name="monitor"):
        return entry.load()(views, port)
    raise RunError("the monitor is not installed; install airsum again, as with `pip install -e .`")


class OptionalDisplay(Observer):
    """Wraps a display so that an exception disables the display without ending the run."""

    def __init__(self, display: Observer) -> None:
        self._display, self._failed = display, False

    def attempt(self, call: Callable[..., None], *arguments: object) -> None:
        if not self._failed:
            try:
                call(*arguments)
            except Exception as error:
                self._failed = True
                _log.warning("a display has failed (%r); the run goes on without it", error)

    def on_start(self, summary: Summary) -> None:
        self.attempt(self._display.on_start, summary)

    def on_event(self, event: Event) -> None:
        self.attempt(self._display.on_event, event)

    def on_result(self, result: Result) -> None:
        self.attempt(self._display.on_result, result)

    def on_end(self, complete: bool) -> None:
        if self._failed:
            with contextlib.suppress(Exception):  # the display may still control the terminal
                self._display.on_end(complete=False)
        self.attempt(self._display.on_end, complete)
