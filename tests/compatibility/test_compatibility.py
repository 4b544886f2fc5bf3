"""Files that airsum 0.1.0 wrote must open whole in every later version. make.py made them."""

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
from airsum.sweep.journal import read_journal
from calibration.storage.files import Record
from sdr.config import load_config
from sdr.config.dump import config_data
from sdr.runs import read_run
from sdr.runs.replay import Replay
from sim_backend.simulation import simulate

HERE = Path(__file__).parent
RUN = HERE / "run"
INFO = json.loads((RUN / "run.json").read_text())


def assert_holds(whole, part):
    if not isinstance(part, dict):
        assert whole == part
        return
    for key, value in part.items():
        assert_holds(whole[key], value)


def test_the_configs_mean_what_they_meant():
    resolved = yaml.safe_load((RUN / "config.yaml").read_text())
    for path in (HERE / "testbed.yaml", RUN / "config.yaml"):
        assert_holds(config_data(load_config(path)), resolved)


@pytest.mark.parametrize("name", ["frames", "aps"])
def test_every_cell_of_a_table_is_read(name):
    table = getattr(read_run(RUN), name)
    rows = list(csv.DictReader((RUN / f"{name}.csv").read_text().splitlines()))
    assert len(rows) >= INFO["figures"]["frames"] == 4
    for column in rows[0]:
        cells = [row[column] for row in rows]
        if table[column].dtype != object:
            cells = [float(cell or "nan") for cell in cells]
        np.testing.assert_array_equal(table[column], cells, column)


def test_the_rest_of_the_run_opens():
    run = read_run(RUN)
    assert run.complete
    assert_holds(run.summary.figures(), {k: pytest.approx(v) for k, v in INFO["figures"].items()})
    assert len(run.events) == (RUN / "events.csv").read_text().count("\n") - 1
    assert [(a.ap, a.ap_ratios.shape) for a in run.alignments] == [(1, (2, 48)), (2, (2, 48))]
    sigmf.fromfile(str(RUN / "recording")).validate()


def test_the_run_replays_as_well_as_it_ran(caplog):
    """A later receiver may do better, and another processor may round differently."""
    then, now = INFO["figures"], Replay(RUN)().figures()
    assert (now["frames"], now["symbols"]) == (then["frames"], then["symbols"])
    for name in ("nmse_gramian_db", "nmse_matched_filter_db"):
        assert now[name] < then[name] + 0.01
    for name in ("ser", "ser_wired"):
        assert now[name] <= then[name] + 2 / then["symbols"]
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_the_run_gives_a_report(tmp_path, caplog):
    folder = shutil.copytree(RUN, tmp_path / "run")
    report([folder])
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "by the window" in page
    assert all(event.text in page for event in read_run(RUN).events if event.kind == "started")
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_the_sweep_gives_a_report_and_its_journal_opens(tmp_path):
    folder = shutil.copytree(HERE / "sweep", tmp_path / "sweep")
    report([folder])
    assert "access.snr_db" in (folder / "report.html").read_text(encoding="utf-8")
    rows = json.loads((folder / "results.json").read_text())
    errors = [entry.tally.symbols.errors for entry in read_journal(folder / "progress.jsonl")]
    assert sorted(errors) == sorted(row["symbol_errors"] for row in rows)


def test_a_new_run_applies_the_calibration_files(monkeypatch):
    monkeypatch.setattr(Record, "age_s", 0.0)
    testbed = load_config(HERE / "testbed.yaml", {"calibration.directory": HERE / "calibrations"})
    applied = {e["checksum"] for e in simulate(testbed, 1).calibration if not e["stale"]}
    stored = {json.loads(path.read_text())["checksum"] for path in HERE.glob("calibrations/*/*")}
    assert applied == stored == {entry["checksum"] for entry in INFO["calibration"]}
    assert len(stored) >= 3


def test_they_name_no_place_on_the_computer_that_made_them():
    for path in (*RUN.iterdir(), *HERE.glob("sweep/*"), *HERE.glob("calibrations/*/*")):
        if path.suffix != ".sigmf-data":
            assert not re.search(r"""[\s"',](/\w+/|[A-Z]:\\)""", path.read_text("utf-8")), path
