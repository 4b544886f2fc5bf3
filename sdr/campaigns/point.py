"""One point of a campaign: a run, and its row of results."""

import contextlib
import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sdr.campaigns.counts import Counts
from sdr.cli.presentation import OptionalDisplay, figures_of, require_sums
from sdr.cli.terminal import TerminalProgress
from sdr.config import Testbed
from sdr.config.radio import is_real
from sdr.errors import RunError
from sdr.grid.rows import FORMAT_VERSION, Row
from sdr.host.text import strict_json
from sdr.identity import CPU
from sdr.monitoring.views.observer import Views
from sdr.payloads.cellfree.file_share import FileShare
from sdr.radio import RadioError
from sdr.results import Event, Observer, Summary
from sdr.runs.writer import RunWriter

_MOST_REMARKS = 8


@dataclass(frozen=True)
class Plan:
    """What is the same at every point."""

    frames: int
    errors: int | None = None
    record: bool = False


Runner = Callable[[Testbed, Plan, Sequence[Observer]], Summary]


class BenchError(RunError):
    """A failure that every other point would meet too."""


def measure(
    testbed: Testbed,
    plan: Plan,
    run: Runner,
    out: Path | None,
    show: Callable[[Views], None] | None = None,
) -> Row:
    """The point's figures, or an `error` if its run failed. `show` also turns the terminal on."""
    logging.getLogger(RunWriter.__module__).setLevel(logging.WARNING)  # The campaign names its own.
    counts, remarks = Counts(testbed), _Remarks()
    ending = {"seed": testbed.seed, "format_version": FORMAT_VERSION}
    with contextlib.ExitStack() as stack:
        writer = out and stack.enter_context(
            RunWriter(testbed, plan.frames, out, record=plan.record)
        )
        views = Views(testbed, plan.frames, out)
        observers = [*([writer] if writer else []), counts, remarks, OptionalDisplay(views)]
        if show:
            show(views)
            observers.append(OptionalDisplay(TerminalProgress(testbed, views)))
        try:
            summary = run(testbed, plan, observers)
            require_sums(summary)
        except (RadioError, BenchError):
            raise
        except RunError as error:
            if writer:
                writer.fail(error)
            nothing = {"ser": None, "nmse_matched_filter_db": None, "throughput_bps": None}
            simulated = not is_real(testbed.radio_of(CPU))
            return nothing | {"frames": 0, "simulated": simulated, "error": str(error)} | ending
    if writer and (lost := writer.losses()):
        remarks.texts[f"Its run's folder is not whole: {lost}."] = None
    score, figures = summary.score, figures_of(testbed, summary)
    row = {"ser": None} | counts.columns() | figures | {"symbol_errors": score.symbol_errors}
    if score.bits:
        row |= {"bit_errors": score.bit_errors, "codewords": score.codewords}
    if summary.fewest_aps < testbed.aps.count:
        remarks.texts["Some sums did not hold every AP; see fewest_aps."] = None
    remarks.texts |= dict.fromkeys(FileShare(testbed).notes(summary.frames))
    if note := " ".join(filter(None, [figures.get("note"), *remarks.texts])):
        row["note"] = note
    return json.loads(strict_json(row | ending))


class _Remarks(Observer):
    """A point at which a node kept to a lower power is not quite what its keys say."""

    def __init__(self) -> None:
        self.texts: dict[str, None] = {}

    def on_event(self, event: Event) -> None:
        if event.kind.endswith("bound") and len(self.texts) < _MOST_REMARKS:
            self.texts[f"{event.text[0].upper()}{event.text[1:]}."] = None
