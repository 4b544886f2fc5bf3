import csv
import errno
import json
import os
import re
from copy import copy
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pytest
import sigmf

from sdr.cli.presentation import present
from sdr.config import load_config
from sdr.errors import InputError, RunError
from sdr.results import Event, Summary
from sdr.results.records import ApReading
from sdr.runs import columns as columns_module
from sdr.runs import files, read_run
from sdr.runs.replay import Replay
from sdr.runs.writer import RunWriter
from tests.sdr.runs.small import FRAMES, small, write_again


def test_pandas_finds_each_frames_measurements(recorded):
    table = pd.read_csv(recorded.path / "frames.csv")
    assert table.sequence.tolist() == list(range(FRAMES))
    assert set(table.aps_in_sum) == {0, 1, 2}
    for row, result in zip(table.itertuples(), recorded.results, strict=True):
        assert row.time_s == pytest.approx(result.frame.time_s, 1e-12)
        if result.score:
            assert row.nmse_matched_filter_db == pytest.approx(
                result.score.nmse_matched_filter_db, 1e-12
            )
            assert row.symbol_errors == result.score.symbol_errors
        else:
            assert "overflow" in row.dropped
            assert np.isnan(row.symbols)


def test_pandas_finds_every_field_of_each_aps_reading(recorded):
    table = pd.read_csv(recorded.path / "aps.csv")
    readings = [ap for result in recorded.results for ap in result.frame.aps]
    assert table.sequence.tolist() == np.repeat(range(FRAMES), 2).tolist()
    assert table.late.sum() == 1
    for name in (field.name for field in fields(ApReading)):
        wanted = [getattr(ap, name) for ap in readings]
        if isinstance(wanted[0], str):
            assert table[name].fillna("").tolist() == wanted
        else:
            np.testing.assert_allclose(table[name], np.array(wanted, float), rtol=1e-5)


def test_the_folder_says_what_was_run(recorded):
    info = json.loads((recorded.path / "run.json").read_text())
    assert (info["version"], info["status"], info["seed"]) == (1, "complete", 1)
    assert info["versions"]["numpy"] == np.__version__
    assert info["radio"]["frequency_hz"] == 2.45e9
    assert info["figures"] == recorded.summary.figures()
    assert load_config(recorded.path / "config.yaml") == recorded.testbed


def test_a_field_of_any_simple_type_becomes_a_column():
    @dataclass
    class Inner:
        level_db: float

    @dataclass
    class Record:
        count: int | None
        mood: Literal["a", "b"]
        samples: np.ndarray
        inner: Inner | None

    columns = list(columns_module._columns(Record))
    kinds = [("count", int), ("mood", str), ("inner_level_db", float)]
    assert [(column.name, column.kind) for column in columns] == kinds
    assert columns[2].of(Record(1, "a", None, Inner(3.0))) == 3.0
    assert columns[2].of(Record(1, "a", None, None)) is None
    for table in (columns_module.FRAME_COLUMNS, columns_module.AP_COLUMNS):
        assert len({column.name for column in table}) == len(table)


def test_users_text_stays_text_on_one_line(recorded, tmp_path):
    plain = ["=1+1", " +1", "-2+3", "@SUM(A1)", "a;=1+1", "'=x", '"=1",b', "Zoë's 机"]
    seen = copy(recorded)
    seen.events = [Event(0.5, "note", None, text) for text in [*plain, "\t=1", "a\r\n=b\x1b"]]
    path = write_again(seen, tmp_path / "run").path
    lines = (path / "events.csv").read_text(encoding="utf-8").splitlines()
    assert len(lines) == 1 + len(seen.events)
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]
    assert [event.text for event in read_run(path).events][:-2] == plain


def test_an_existing_folder_is_left_as_it_is(folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for out in (folder, folder / "run.json", folder.parent):
        with pytest.raises(InputError, match="never overwritten"):
            RunWriter(small(), 1, out)
    with pytest.raises(InputError, match="choose another with --out"):
        RunWriter(small(), 1, folder / "run.json" / "below")
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_runs_that_start_together_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    testbed = small({"name": "../../lab/1"})
    with RunWriter(testbed, 1) as one, RunWriter(testbed, 1) as two, RunWriter(testbed, 1) as three:
        assert len({one.path, two.path, three.path}) == 3
        assert re.fullmatch(r"runs/\d{8}-\d{6}-lab-1", one.path.as_posix())


def test_a_run_that_never_begins_leaves_nothing(tmp_path):
    for out in (tmp_path, tmp_path / "new" / "run"):
        with pytest.raises(RunError), RunWriter(small(), 1, out, record=True):
            assert read_run(out).figures["frames"] == 0  # were it killed now
            raise RunError("the port is busy")
        assert list(tmp_path.iterdir()) == []


def test_a_failed_run_keeps_its_reason(recorded, tmp_path):
    with pytest.raises(RunError), RunWriter(small(), 1, tmp_path) as writer:
        writer.on_start(recorded.summary)
        writer.on_end(False)
        raise RunError("no AP joined")
    run = read_run(tmp_path)
    assert (run.complete, run.info["status"], run.info["error"]) == (
        False,
        "failed",
        "no AP joined",
    )


class Disk:
    """Lets the files in a folder grow to `size` in all, with a short write at the brim."""

    def __init__(self, folder, size, monkeypatch):
        real_open = Path.open

        class File:
            def __init__(self, path, mode):
                self.file = real_open(path, mode, buffering=0)

            def __getattr__(self, name):
                return getattr(self.file, name)

            def __enter__(self):
                return self

            def __exit__(self, *_):
                self.file.close()

            def write(self, data):
                free = size - sum(path.stat().st_size for path in folder.iterdir())
                room = free + os.fstat(self.fileno()).st_size - self.tell()
                if len(data) and room <= 0:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                return self.file.write(data[:room])

            def writelines(self, parts):
                for part in parts:
                    while part:
                        part = part[self.write(part) :]

        def limited(path, mode="r", **options):
            ours = path.parent == folder and mode in ("xb", "wb", "r+b")
            return File(path, mode) if ours else real_open(path, mode, **options)

        monkeypatch.setattr(files.Path, "open", limited)


@pytest.mark.parametrize("size", [20_000, 43_000, 67_500, 130_001, 250_000])
def test_a_full_disk_leaves_whole_frames_and_the_result(recorded, tmp_path, monkeypatch, size):
    Disk(tmp_path, size, monkeypatch)
    writer = write_again(recorded, tmp_path, record=True)
    with pytest.raises(RunError, match=r"No space left on device.*free some space"):
        writer.check()
    frames, aps = (pd.read_csv(tmp_path / name) for name in ("frames.csv", "aps.csv"))
    assert frames.sequence.tolist() == list(range(len(frames)))
    assert len(aps) == 2 * len(frames) > 0
    assert (tmp_path / "frames.csv").read_text().endswith("\n")
    assert read_run(tmp_path).figures == recorded.summary.figures()
    if kept := (tmp_path / "recording.jsonl").read_text().count("\n"):
        length = recorded.results[0].frame.samples.shape[1]
        assert sigmf.fromfile(str(tmp_path / "recording")).sample_count == kept * length
        assert Replay(tmp_path)().frames == kept
    assert kept or size == 20_000


def test_a_disk_that_is_full_already_stops_the_run_before_it_starts(tmp_path, monkeypatch):
    Disk(tmp_path / "run", 100, monkeypatch)
    with pytest.raises(RunError, match="No space left"):
        RunWriter(small(), 1, tmp_path / "run")
    assert list(tmp_path.iterdir()) == []


def test_a_run_without_one_good_frame_is_stored_as_failed(tmp_path):
    def all_dropped(observers):
        summary = Summary(simulated=True, frames=3, frames_dropped=3)
        for observer in observers:
            observer.on_start(summary)
            observer.on_end(complete=True)
        return summary

    with pytest.raises(RunError, match="every frame was dropped"):
        present(load_config("sim-b210"), 3, all_dropped, json=True, out=tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["status"] == "failed"
