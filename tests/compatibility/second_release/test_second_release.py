"""The files beside this must open whole in every later version. make.py made them."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import sigmf
import yaml

from airsum.commands.report import report
from airsum.sweep import make_grid, run_points
from calibration.storage.files import Record
from sdr.campaigns.campaign import Campaign
from sdr.campaigns.point import Plan
from sdr.config import load_config
from sdr.config.dump import config_data
from sdr.runs import read_run
from sdr.runs.replay import Replay
from sim_backend.simulation import simulate
from tests.compatibility.second_release.make import GRID
from tests.compatibility.test_compatibility import assert_holds

HERE = Path(__file__).parent
RUN, CONFIG = HERE / "run", HERE / "testbed.yaml"


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_same_figures(found, figures):
    for name, value in figures.items():
        assert found[name] == (pytest.approx(value) if isinstance(value, float) else value), name


def pose_as_the_code_that_wrote(journal, module, monkeypatch):
    """Any change to the source makes a grid start afresh, and its journal would go unread."""
    code = json.loads(journal.read_text().splitlines()[0])["code"]
    monkeypatch.setattr(f"{module}.code_fingerprint", lambda: code)


def test_the_configs_mean_what_they_meant():
    resolved = yaml.safe_load((RUN / "config.yaml").read_text())
    for path in (CONFIG, RUN / "config.yaml"):
        assert_holds(config_data(load_config(path)), resolved)


def test_the_run_opens_whole():
    run, figures = read_run(RUN), stored(RUN / "run.json")["figures"]
    del figures["note"]  # It is not part of a summary.
    assert_same_figures(run.summary.figures(), figures)
    assert run.complete
    assert len(run.events) == (RUN / "events.csv").read_text().count("\n") - 1
    assert [(a.ap, a.ap_ratios.shape) for a in run.alignments] == [(1, (2, 48)), (2, (2, 48))]
    for name, table in {"frames": run.frames, "aps": run.aps}.items():
        rows = list(csv.DictReader((RUN / f"{name}.csv").read_text().splitlines()))
        for column in rows[0]:
            cells = [row[column] for row in rows]
            if table[column].dtype != object:
                cells = [float(cell or "nan") for cell in cells]
            np.testing.assert_array_equal(table[column], cells, column)


def test_a_recording_of_version_2_replays_as_well_as_it_ran(caplog):
    """A later receiver may do better, and another processor may round differently."""
    recording = sigmf.fromfile(str(RUN / "recording"))
    recording.validate()
    assert recording.get_global_field("airsum:version") == 2
    then, now = stored(RUN / "run.json")["figures"], Replay(RUN)().figures()
    assert (now["frames"], now["symbols"]) == (then["frames"], then["symbols"])
    for name in ("nmse_gramian_db", "nmse_matched_filter_db"):
        assert now[name] < then[name] + 0.01
    for name in ("ser", "ser_wired"):
        assert now[name] <= then[name] + 2 / then["symbols"]
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_new_run_applies_calibration_files_of_version_2(monkeypatch):
    monkeypatch.setattr(Record, "age_s", 0.0)
    files = [stored(path) for path in HERE.glob("calibrations/*/*")]
    assert {file["version"] for file in files} == {2}
    assert {file["result"]["routine"] for file in files} == {"dc", "iq", "power"}
    testbed = load_config(CONFIG, {"calibration.directory": HERE / "calibrations"})
    applied = {e["checksum"] for e in simulate(testbed, 1).calibration if not e["stale"]}
    assert applied == {file["checksum"] for file in files}


def test_a_sweep_with_baselines_resumes_to_the_same_rows(tmp_path, monkeypatch):
    journal = Path(shutil.copy(HERE / "sweep/progress.jsonl", tmp_path))
    pose_as_the_code_that_wrote(journal, "airsum.sweep.runner", monkeypatch)
    rows = run_points(make_grid(CONFIG, [GRID]), 50, workers=1, journal=journal, baselines=True)
    assert journal.read_bytes() == (HERE / "sweep/progress.jsonl").read_bytes()
    for row, then in zip(rows, stored(HERE / "sweep/results.json"), strict=True):
        assert "ser_quantized" in then
        assert_same_figures(row, then)


def test_a_campaign_resumes_with_nothing_left_to_do(monkeypatch):
    folder = HERE / "campaign"
    pose_as_the_code_that_wrote(folder / "progress.jsonl", "sdr.campaigns.campaign", monkeypatch)
    assert Campaign(make_grid(CONFIG, [GRID]), Plan(frames=2), folder, "campaign").todo == []
    runs = map(read_run, sorted(folder.glob("runs/*")))
    for run, row in zip(runs, stored(folder / "results.json"), strict=True):
        assert run.testbed.access.snr_db == row["access.snr_db"]
        assert_same_figures(row, run.summary.figures())


def test_they_give_a_report(tmp_path, caplog):
    for name, words in {"run": "in each layer", "campaign": "access.snr_db"}.items():
        folder = shutil.copytree(HERE / name, tmp_path / name)
        report([folder])
        assert words in (folder / "report.html").read_text(encoding="utf-8")
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_they_name_no_place_on_the_computer_that_made_them():
    for name in ("calibrations", "campaign", "run", "sweep"):
        for path in (HERE / name).rglob("*"):
            if path.is_file() and path.suffix != ".sigmf-data":
                assert not re.search(r"""[\s"',](/\w+/|[A-Z]:\\)""", path.read_text("utf-8")), path
