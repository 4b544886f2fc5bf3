import re

import numpy as np
import pandas as pd
import pytest

from sdr.errors import InputError
from sdr.runs import read_run
from sdr.runs.reader import is_run
from tests.sdr.runs.small import FRAMES, cut, edit_json, edit_text


def assert_same(run, other):
    assert (run.figures, run.summary, run.events) == (other.figures, other.summary, other.events)
    for ours, theirs in ((run.frames, other.frames), (run.aps, other.aps)):
        for name, column in theirs.items():
            np.testing.assert_array_equal(ours[name], column, name)


def test_it_gives_back_what_the_run_saw(recorded):
    run = read_run(recorded.path)
    assert (run.complete, run.simulated, run.testbed) == (True, True, recorded.testbed)
    assert run.figures == run.summary.figures() == recorded.summary.figures()
    assert run.summary.score == recorded.summary.score
    assert run.events == recorded.events
    assert run.aps["state"].tolist() == [ap.state for r in recorded.results for ap in r.frame.aps]
    assert {aligned.ap for aligned in run.alignments} == {1, 2}
    for ours, theirs in zip(run.alignments, recorded.alignments, strict=True):
        np.testing.assert_allclose(ours.ap_ratios, theirs.ap_ratios, rtol=1e-5)


def test_a_table_cut_at_any_byte_gives_its_whole_frames(recorded, folder):
    whole = (folder / "frames.csv").read_bytes()
    for size in range(len(whole), whole.index(b"\n"), -37):
        cut(folder / "frames.csv", size)
        run, count = read_run(folder), whole[:size].count(b"\n") - 1
        scores = [result.score for result in recorded.results[:count] if result.score]
        assert (run.summary.frames, run.figures["frames"]) == (count, FRAMES)
        assert run.summary.score.symbol_errors == sum(score.symbol_errors for score in scores)
        assert run.aps["sequence"].tolist() == np.repeat(range(count), 2).tolist()


def test_columns_may_be_added_moved_or_absent(recorded, folder):
    for name in ("frames.csv", "aps.csv", "events.csv"):
        table = pd.read_csv(folder / name, dtype=str).assign(later_db=-1.5, remark="a, b")
        table[table.columns[::-1]].to_csv(folder / name, index=False)
    run = read_run(folder)
    assert_same(run, read_run(recorded.path))
    assert run.frames["later_db"].tolist() == [-1.5] * FRAMES
    assert run.aps["remark"][0] == "a, b"
    pd.read_csv(folder / "aps.csv").drop(columns="cfo_hz").to_csv(folder / "aps.csv", index=False)
    assert np.isnan(read_run(folder).aps["cfo_hz"]).tolist() == [True] * 2 * FRAMES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_files_saved_again_on_windows_read_the_same(recorded, folder, encoding):
    for path in folder.iterdir():
        if path.suffix != ".sigmf-data":
            path.write_text(path.read_text(), encoding, newline="\r\n")
    assert_same(read_run(folder), read_run(recorded.path))


def test_tables_with_semicolons_and_decimal_commas_read_the_same(recorded, folder):
    for path in folder.glob("*.csv"):
        text = pd.read_csv(path, dtype=str).to_csv(sep=";", index=False)
        path.write_text(re.sub(r"(?m)((^|;)-?\d+)\.", r"\1,", text))
    assert_same(read_run(folder), read_run(recorded.path))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("frames.csv", "sequence", "other", "frames.csv:1: the heading has no column `sequence`"),
        ("frames.csv", "\n2,", "\n2,0,", "frames.csv:4: "),
        ("frames.csv", "\n2,", "\ntwo,", "column `sequence`"),
        ("frames.csv", "\n2,", "\n2.5,", "must hold whole numbers"),
        ("run.json", '"version": 1', '"version": 2', "upgrade airsum"),
        ("run.json", "airsum-run", "other", "not from airsum"),
        ("run.json", "{", "[" * 100_000, "not a JSON object"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_file_is_named(folder, name, old, new, message):
    edit_text(folder / name, old, new)
    with pytest.raises(InputError, match=re.escape(message)):
        assert read_run(folder).figures


def test_what_is_no_run_is_refused_with_a_way_on(folder):
    assert is_run(folder)
    assert not is_run(folder.parent)
    assert read_run(folder / "frames.csv").path == folder
    with pytest.raises(InputError, match=f"such as {re.escape(str(folder))}"):
        read_run(folder.parent)
    with pytest.raises(InputError, match="no such folder"):
        read_run(folder / ("x" * 300))


def test_a_killed_runs_figures_come_from_its_frames(recorded, folder):
    edit_json(folder / "run.json", lambda info: info.update(status="running", figures=None))
    run = read_run(folder)
    numbers = {key: value for key, value in recorded.summary.figures().items() if key != "verdict"}
    assert (run.complete, run.figures, run.summary.verdict) == (False, numbers, None)
