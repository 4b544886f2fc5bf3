"""The compact table that a terminal shows while a run goes on."""

import math

from rich import box
from rich.console import Group
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sdr.host.text import printable
from sdr.monitoring.views.snapshot import ApRow, Snapshot
from sdr.results.records import Verdict

_MOST_ROWS = 12
_OTHER_LINES = 10
_HEADINGS = ("SNR dB", "CFO Hz", "Phase °", "Power dBm", "Clipped", "Late")


def live_table(snapshot: Snapshot, height: int, time_left: str = "") -> Group:
    """The run's current state. If not all APs fit on the screen, those with problems are shown."""
    blamed = {verdict.ap for verdict in snapshot.verdicts}
    rows = sorted(
        snapshot.aps,
        key=lambda row: (row.ap not in blamed, row.state == "in sum", not row.limiting),
    )[: max(1, min(_MOST_ROWS, height - _OTHER_LINES))]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("AP", no_wrap=True, max_width=18)
    table.add_column("State", no_wrap=True, min_width=9)
    for heading in _HEADINGS:
        table.add_column(heading, justify="right", no_wrap=True)
    for row in sorted(rows, key=lambda row: row.ap):
        table.add_row(*map(Text, _cells(row)), style="yellow" if row.ap in blamed else None)
    footnote = ["* limits the power factor"] if any(row.limiting for row in rows) else []
    if hidden := len(snapshot.aps) - len(rows):
        footnote.append(f"{hidden} more APs")
    progress = Table.grid(padding=(0, 2))
    done = snapshot.figures.get("frames") or 0
    progress.add_row(
        ProgressBar(snapshot.frames_wanted, done, width=16), Text(status(snapshot, time_left))
    )
    verdict = verdict_line(snapshot.verdicts[0])
    return Group(verdict, table, Text("; ".join(footnote), "dim"), progress)


def status(snapshot: Snapshot, time_left: str) -> str:
    figures = snapshot.figures
    text = f"frame {figures.get('frames', 0)} of {snapshot.frames_wanted}{time_left}"
    if not figures.get("symbols"):
        return text
    nmse_db = _cell(figures["nmse_matched_filter_db"], ".1f")
    return f"{text}: NMSE {nmse_db} dB, SER {figures['ser']:.1e} (wired {figures['ser_wired']:.1e})"


def verdict_line(verdict: Verdict) -> Text:
    colour = {"healthy": "green", "starting": ""}.get(verdict.cause, "yellow")
    return Text(printable(verdict.text), f"bold {colour}")


def _cells(row: ApRow) -> tuple[str, ...]:
    name = printable(row.name).replace("\n", " ")
    return (
        f"{row.ap}{'*' * row.limiting} {name}".strip(),
        row.state,
        _cell(row.snr_db, ".1f"),
        _cell(row.cfo_hz, "z.1f"),
        _cell(row.phase_error_deg, ".1f"),
        _cell(row.power_dbm, ".1f"),
        "beacon" if row.beacon_clips else _cell(row.clipped, ".2%"),
        str(row.late_bursts),
    )


def _cell(value: float | None, form: str) -> str:
    return "" if value is None or math.isnan(value) else format(value, form)
