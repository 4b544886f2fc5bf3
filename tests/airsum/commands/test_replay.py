"""Run folders and `airsum replay`, as a user meets them."""

import json
import resource
import subprocess
import time

import pandas as pd
import pytest
import sigmf

from airsum.commands.replay import replay
from airsum.commands.run import run
from sdr.runs import read_run
from sdr.runs.replay import Replay
from tests.sdr.runs.small import SETS, SMALL, airsum, command

OVERRIDES = [f"{key}={value}" for key, value in SMALL.items()]


def test_a_run_leaves_a_folder_and_its_replay_prints_the_same(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run(frames=3, overrides=OVERRIDES, record=True, json=True)
    printed = capsys.readouterr().out
    (folder,) = tmp_path.glob("runs/*")
    replay(folder, json=True)
    assert capsys.readouterr().out == printed
    assert list(tmp_path.glob("runs/*")) == [folder]

    replay(folder, out=tmp_path / "again")
    for name in ("frames.csv", "aps.csv", "events.csv", "alignments.jsonl"):
        assert (tmp_path / "again" / name).read_text() == (folder / name).read_text()
    assert read_run("again").info["replay_of"] == read_run(folder).info["id"]


def test_after_kill_9_every_finished_frame_opens_and_replays(tmp_path):
    table = tmp_path / "frames.csv"
    arguments = command("run", *SETS, "--frames", 10**6, "--record", "--out", tmp_path)
    with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as process:
        try:
            while not (table.exists() and table.read_text().count("\n") > 5):
                assert process.poll() is None
                time.sleep(0.02)
        finally:
            process.kill()
    killed, again = read_run(tmp_path), Replay(tmp_path)
    frames = killed.summary.frames
    assert not killed.complete
    assert 5 <= frames <= len(pd.read_csv(table))
    assert len(killed.aps["ap"]) == 2 * frames
    sigmf.fromfile(str(tmp_path / "recording")).validate()
    assert again.frames in (frames, frames + 1)  # a frame's samples are written before its row
    assert again().score.symbols >= killed.summary.score.symbols > 0


@pytest.mark.slow
def test_a_run_that_runs_out_of_room_still_prints_its_result(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))

    arguments = ("run", *SETS, "--frames", 60, "--record", "--json", "--out")
    assert (roomy := airsum(*arguments, tmp_path / "roomy")).returncode == 0
    cramped = airsum(*arguments, tmp_path / "cramped", preexec_fn=limit)
    assert (cramped.returncode, cramped.stdout) == (1, roomy.stdout)
    assert "free some space" in cramped.stderr.splitlines()[-1]
    again = airsum("replay", tmp_path / "cramped", "--json")
    assert again.returncode == 0
    assert f"only {json.loads(again.stdout)['frames']} whole frames of 60" in again.stderr


@pytest.mark.slow
def test_bad_input_gets_one_line_and_status_2(tmp_path):
    (tmp_path / "mine.txt").write_text("keep")
    for arguments in (("replay", tmp_path), ("run", "--out", tmp_path)):
        done = airsum(*arguments)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]
