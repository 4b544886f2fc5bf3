import io
import json
import sys

import pytest
from rich.console import Console

from sdr.cli.live_table import live_table
from sdr.cli.presentation import present
from sdr.config import override
from sdr.monitoring.views.observer import Views
from sdr.monitoring.views.snapshot import read_snapshot
from tests.sdr.monitoring.health.runs import Player, taped
from tests.sdr.monitoring.health.test_verdict import LATE


def show(tape, out, **options):
    def run(observers):
        return Player(*observers).play(tape.items).end()

    present(tape.testbed, 20, run, **{"json": False, "out": out, **options})


def test_the_summary_ends_with_the_pages_verdict(tmp_path, capsys):
    show(taped(*LATE), tmp_path)
    printed, verdict = capsys.readouterr(), read_snapshot(tmp_path).verdicts[0]
    assert printed.out.splitlines()[-1] == verdict.text
    assert verdict.text.startswith("Late bursts: AP 4")
    assert "\x1b" not in printed.out + printed.err


def test_json_stands_alone(tmp_path, capsys):
    show(taped(), tmp_path, json=True)
    printed = capsys.readouterr()
    assert json.loads(printed.out)["frames"] == 20
    assert "Healthy" in printed.err


def test_without_a_terminal_progress_is_plain_lines(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sdr.cli.terminal._PLAIN_INTERVAL_S", -1)
    show(taped(*LATE), tmp_path)
    said = capsys.readouterr().err
    assert "frame 20 of 20: NMSE -" in said
    assert said.count("Late bursts: AP 4") == 1


def test_a_terminal_gets_the_table_and_its_cursor_back(tmp_path, monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    show(taped(), tmp_path)
    assert "Power dBm" in terminal.getvalue()
    assert "in sum" in terminal.getvalue()
    assert terminal.getvalue().count("\x1b[?25l") == terminal.getvalue().count("\x1b[?25h") == 1


def test_a_low_terminal_shows_the_ap_in_trouble():
    tape = taped(*LATE)
    views = Views(override(tape.testbed, ['aps.nodes.4.name="[b]\\e[2Jx"']), 20)
    Player(views).play(tape.items)
    console = Console(width=80, file=io.StringIO())
    console.print(live_table(views.snapshot(plots=False), height=11))
    text = console.file.getvalue()
    assert r"[b]\x1b[2Jx" in text
    assert "3 more APs" in text
    assert len(text.splitlines()) <= 11


@pytest.mark.parametrize("method", ["on_start", "on_event", "on_result", "on_end", "snapshot"])
def test_a_failing_display_never_ends_the_run(tmp_path, capsys, caplog, monkeypatch, method):
    monkeypatch.setattr(Views, method, lambda *_, **__: 1 / 0)
    show(taped(), tmp_path, json=True, monitor_port=0)
    assert json.loads(capsys.readouterr().out)["frames"] == 20
    assert "the run goes on" in caplog.text
