import json
import re

import pytest

from airsum.commands.report import report
from airsum.commands.sweep import sweep
from airsum.pages.report import write_report
from sdr.errors import InputError
from sdr.results import Event
from sdr.runs import read_run
from tests.airsum.pages.folders import write_run
from tests.sdr.monitoring.health.runs import taped


def content(path):
    return json.loads(re.search(r'id="content"[^>]*>(.*?)</script>', path.read_text("utf-8"))[1])


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path / "run", taped())


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr("airsum.pages.page.plotting_library", lambda: b"")


def test_the_command_writes_into_the_runs_folder(run, capsys, quick):
    for _ in range(2):
        report([run / "config.yaml"])
        assert capsys.readouterr().out == f"{run / 'report.html'}\n"
    views = content(run / "report.html")["runs"][0]["views"]
    assert views["figures"] == read_run(run).figures
    assert views["timeline"]["ser"] == pytest.approx(read_run(run).frames["ser"], abs=1e-8)


def test_ten_thousand_frames_and_events_stay_under_five_megabytes(tmp_path):
    events = [Event(n, "late", 1, f"event {n} " + "x" * 100) for n in range(10_000)]
    folder = write_run(tmp_path / "run", taped(), items=[*taped().results, *events], killed=True)
    heading, *rows = (folder / "frames.csv").read_text().splitlines(keepends=True)
    rows = [f"{n},{rows[n % 20].partition(',')[2]}" for n in range(10_000)]
    (folder / "frames.csv").write_text(heading + "".join(rows))
    path = write_report([folder])
    views = content(path)["runs"][0]["views"]
    assert path.stat().st_size < 5e6
    assert views["figures"]["frames"] == 10_000
    assert views["events"][-1]["text"].startswith("event 9999")
    assert "8,000 events are left out" in views["events"][1000]["text"]


def test_a_killed_run_is_reported_to_its_last_frame(tmp_path, quick):
    views = content(write_report([write_run(tmp_path, taped(), killed=True)]))["runs"][0]["views"]
    assert views["status"] == "interrupted"
    assert views["figures"]["frames"] == len(views["timeline"]["time_s"]) == 20
    assert len(views["constellations"]) == 4


def test_runs_of_one_name_are_told_apart(tmp_path, quick):
    folders = [write_run(tmp_path / day / "run", taped(), f"notes={day}") for day in "ab"]
    path = write_report(folders, tmp_path / "out")
    assert path == tmp_path / "out" / "comparison.html"
    assert [run["label"] for run in content(path)["runs"]] == ["a/run", "b/run"]
    assert content(path)["differences"] == [["notes", "a", "b"]]


def test_folders_that_are_no_runs(run, tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        write_report([run, tmp_path / "nothing"])
    with pytest.raises(InputError, match=f"is no run's folder.*such as {re.escape(str(run))}"):
        write_report([tmp_path])
    assert not list(run.glob("*.html"))


def test_others_files_are_left_alone(run, quick):
    (run / "report.html").write_text("mine")
    with pytest.raises(InputError, match="is in the way"):
        write_report([run])
    with pytest.raises(InputError, match="is not a folder"):
        write_report([run], run / "report.html")
    assert (run / "report.html").read_text() == "mine"


def test_a_sweep_and_its_damage(tmp_path, quick):
    sweep(
        over=["ota.scheme=paper,robust", "access.snr_db=0,5,10"], blocks=20, workers=1, out=tmp_path
    )
    results = tmp_path / "results.json"
    rows = json.loads(results.read_text())
    results.write_text(json.dumps(rows), encoding="utf-16")
    shown = content(write_report([tmp_path]))["sweeps"][0]
    assert (shown["keys"], shown["x"]) == (["ota.scheme", "access.snr_db"], "access.snr_db")
    assert [row["ser"] for row in shown["rows"]] == pytest.approx([r["ser"] for r in rows], 1e-4)
    results.write_text(json.dumps(rows, sort_keys=True))
    assert content(write_report([tmp_path]))["sweeps"][0]["keys"] == ["access.snr_db", "ota.scheme"]

    for text, words in (
        ("[{", "truncated"),
        ("[]", "no results"),
        (json.dumps([rows[0] | {"ser": "0.1"}]), "`ser` is no number in point 1"),
        (json.dumps([rows[0] | {"format_version": 2}]), "upgrade airsum"),
    ):
        results.write_text(text)
        with pytest.raises(InputError, match=words):
            write_report([tmp_path])
    results.unlink()
    with pytest.raises(InputError, match="did not finish; repeat its command"):
        write_report([tmp_path])
