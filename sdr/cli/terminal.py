"""A run in the terminal: progress and events on standard error, then the table of results."""

import math
import sys
import time

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from sdr.cli.live_table import live_table, status, verdict_line
from sdr.config import Testbed
from sdr.host.countdown import Countdown
from sdr.host.text import printable
from sdr.monitoring.views.observer import Views
from sdr.payloads.cellfree.comparison import comparison_notes
from sdr.payloads.cellfree.file_share import FileShare
from sdr.payloads.cellfree.file_transfer.saving import describe
from sdr.results import Event, Observer, Result, Summary
from sdr.results.records import Verdict

_ROUTINE = ("joined", "sounded", "user joined", "user heard")  # too many to show at start-up
_PLAIN_INTERVAL_S = 2.0


class TerminalProgress(Observer):
    """Shows a live table on a terminal, or an occasional line if the output is redirected."""

    def __init__(self, testbed: Testbed, views: Views, *, replay: bool = False) -> None:
        self._testbed, self._views, self._replay = testbed, views, replay
        self._console = Console(stderr=True, markup=False, highlight=False)
        self._live: Live | None = None
        self._started, self._printed_s = False, time.monotonic()
        self._countdown, self._time_left, self._done = Countdown(), "", 0
        self._last_verdict: tuple[str, int | None] = ("healthy", None)

    def on_start(self, summary: Summary) -> None:
        count, console = self._testbed.aps.count, self._console
        if not self._replay:
            self._print(f"synchronising and sounding {count} AP{'s' * (count > 1)}")
        if sys.stderr.isatty() and console.is_interactive:
            self._live = Live(
                get_renderable=self._table,
                console=console,
                refresh_per_second=2,
                transient=True,
                redirect_stdout=False,
            )
            self._live.start(refresh=True)

    def on_event(self, event: Event) -> None:
        self._started |= event.kind == "started"
        if self._started or event.kind not in _ROUTINE:
            self._print(f"{event.time_s:7.2f} s  {event.text}")

    def on_result(self, result: Result) -> None:
        self._done += 1
        self._time_left = self._countdown.words(self._done, self._views.frames - self._done)
        if not self._live and time.monotonic() - self._printed_s > _PLAIN_INTERVAL_S:
            self._printed_s = time.monotonic()
            snapshot = self._views.snapshot(plots=False)
            verdict = snapshot.verdicts[0]
            self._print(status(snapshot, self._time_left))
            if (verdict.cause, verdict.ap) != self._last_verdict:
                self._last_verdict = verdict.cause, verdict.ap
                self._print(verdict.text)

    def on_end(self, complete: bool) -> None:
        if self._live:
            self._live.stop()

    def _table(self) -> Group:
        return live_table(self._views.snapshot(plots=False), self._console.height, self._time_left)

    def _print(self, text: str) -> None:
        self._console.print(printable(text), soft_wrap=True)


def print_verdict(verdict: Verdict, *, stderr: bool) -> None:
    Console(stderr=stderr).print(verdict_line(verdict), soft_wrap=True)


def print_summary(testbed: Testbed, summary: Summary) -> None:
    figures = summary.figures()
    table = Table("", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    references = {"Wired": "_wired"}
    if summary.fewest_aps < testbed.aps.count and figures["ser_wired_all_aps"] >= 0:
        references["Wired, all APs"] = "_wired_all_aps"
    for heading in ("Over the air", *references):
        table.add_column(heading, justify="right")
    table.add_row("Gramian NMSE", _decibels(figures["nmse_gramian_db"]), "exact")
    table.add_row("Matched-filter NMSE", _decibels(figures["nmse_matched_filter_db"]), "exact")
    for key, name in (("ser", "Symbol error rate"), ("ber", "Coded bit error rate")):
        if key in figures:
            table.add_row(name, *(_rate(figures[key + end]) for end in ("", *references.values())))
    radios = "simulated" if summary.simulated else "real"
    heading = (
        f"{testbed.name}: {testbed.aps.count} APs, {testbed.access.users} users, "
        f"{testbed.ota.scheme} scheme, {radios} radios"
    )
    latency = f", {summary.latency_s * 1e3:.0f} ms of latency" if summary.latency_s >= 0 else ""
    rate_kbps = summary.control_bps / (testbed.aps.count + len(testbed.live_users)) / 1e3
    whom = "node" if testbed.live_users else "AP"
    control = [f"Control took {rate_kbps:,.0f} kbit/s for each {whom}."] if rate_kbps >= 0 else []
    rate_mbps = summary.throughput_bps / 1e6
    throughput = [f"The users got {rate_mbps:.3g} Mbit/s through."] if rate_mbps >= 0 else []
    console = Console(markup=False, highlight=False)
    console.print(Text(f"\n{printable(heading)}\n", "bold"), soft_wrap=True)
    console.print(table)
    console.print(
        f"\n{summary.frames} frames ({summary.frames_dropped} dropped), "
        f"{summary.score.symbols:,} symbols, {summary.air_time_s:.2f} s of air time{latency}",
        *throughput,
        *control,
        *_caveats(testbed, summary),
        sep="\n",
        soft_wrap=True,
    )


def _caveats(testbed: Testbed, summary: Summary) -> list[str]:
    caveats = comparison_notes(testbed) + FileShare(testbed).notes(summary.frames)
    if 0 < summary.fewest_aps < testbed.aps.count:
        aps = f"{summary.fewest_aps} AP{'s' * (summary.fewest_aps != 1)}"
        caveats.append(f"Some sums held only {aps}; wired is from the same APs.")
    if summary.frames_skipped:
        caveats.append(f"{summary.frames_skipped} frames came too fast to be detected.")
    if bounded := summary.score.searches_bounded:
        caveats.append(f"{bounded:,} searches stopped at receiver.max_nodes.")
    detected = summary.frames - summary.frames_dropped - summary.frames_skipped
    if not summary.score.symbols and (testbed.live_users or detected):
        keys = "access.score_every" + " and control.link" * bool(testbed.live_users)
        caveats.append(f"No frame was scored; see {keys}.")
    elif summary.frames_unscored:
        scored = detected - summary.frames_unscored
        caveats.append(f"The errors are counted on {scored} of the {detected} detected frames.")
    return caveats + [printable(describe(file)) for file in summary.files]


def _decibels(level_db: float) -> str:
    return "none" if math.isnan(level_db) else f"{level_db:.1f} dB"


def _rate(rate: float) -> str:
    return "none" if math.isnan(rate) else f"{rate:.2e}" if rate else "0"
