"""`airsum run --over`."""

import csv
import json
import logging
import os
import signal
import subprocess
import sys

import pytest

import airsum
from airsum import campaign
from airsum.commands.run import run
from airsum.commands.sweep import sweep
from airsum.pages.sweep_content import sweep_content
from sdr.errors import InputError, RunError
from sdr.runs import read_run
from tests.airsum.sweep.test_sweep import lines_in, wait_until
from tests.plugins import DETECTOR, SCHEME, forgotten_plugins  # noqa: F401
from tests.sdr.nodes.lab.bench import SMALL

OVER = ["access.snr_db=-5,5"]


@pytest.fixture
def rows_of(tmp_path, capsys):
    def rows_of(over=OVER, out="out", frames=3, overrides=(), **options):
        options = options if "scheduler" in options else {"workers": 1} | options
        settings = [*SMALL, *overrides]
        run(over=over, frames=frames, overrides=settings, out=tmp_path / out, json=True, **options)
        return json.loads(capsys.readouterr().out)

    return rows_of


@pytest.fixture
def points_run(monkeypatch):
    snrs_db, simulate = [], campaign._simulate

    def noted(testbed, *rest):
        snrs_db.append(testbed.access.snr_db)
        return simulate(testbed, *rest)

    monkeypatch.setattr(campaign, "_simulate", noted)
    return snrs_db


def test_a_point_is_the_single_run_and_the_files_hold_the_rows(rows_of, tmp_path, capsys):
    rows, out = rows_of(seed=4, record=True), tmp_path / "out"
    run(frames=3, overrides=[*SMALL, "access.snr_db=5"], seed=4, json=True)
    single = json.loads(capsys.readouterr().out)
    assert {name: rows[1][name] for name in single} == single
    assert all(row["ser_low"] < row["ser"] < row["ser_high"] for row in rows)

    assert rows == json.loads((out / "results.json").read_text())
    table = list(csv.DictReader((out / "results.csv").read_text().splitlines()))
    assert [float(line["ser"]) for line in table] == [row["ser"] for row in rows]
    assert table[1]["verdict_text"] == single["verdict"]["text"]
    (folder,) = out.glob("runs/snr_db=5-*")
    assert read_run(folder).figures["ser"] == single["ser"]
    assert (folder / "recording.sigmf-data").stat().st_size and (out / "plot.png").stat().st_size
    shown = sweep_content(out)
    assert (shown["keys"], shown["method"]) == (["access.snr_db"], "simulated radios")


def test_errors_end_a_point_at_the_first_frame_with_enough(rows_of, tmp_path):
    (row,) = rows_of(["seed=2"], frames=10**9, errors=1500)
    errors = read_run(next(tmp_path.glob("out/runs/*"))).frames["symbol_errors"]
    assert errors[:-1].sum() < 1500 <= errors.sum() == row["symbol_errors"]
    assert row["ser"] == airsum.run(None, row["frames"], SMALL, 2).figures()["ser"]


def test_one_drop_of_the_users_gives_no_interval(rows_of):
    (row,) = rows_of(["access.frames_per_drop=9"])
    assert (row["ser_low"], row["ser_high"], row["nmse_gramian_db_low"]) == (0, 1, None)


def test_an_interrupt_keeps_the_finished_points_and_only_the_rest_are_run(
    rows_of, points_run, tmp_path, monkeypatch
):
    simulate = campaign._simulate

    def interrupted(testbed, *rest):
        if testbed.access.snr_db == 5:
            raise KeyboardInterrupt
        return simulate(testbed, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(campaign, "_simulate", interrupted)
        rows_of()
    kept = json.loads((tmp_path / "out" / "results.json").read_text())
    assert [row["access.snr_db"] for row in kept] == [-5]
    assert rows_of()[:1] == kept
    assert points_run == [-5, 5]
    rows_of(frames=2)
    assert points_run == [-5, 5, -5, 5]


def test_a_point_that_fails_does_not_stop_the_others(rows_of, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    with pytest.raises(RunError, match=r"1 of 2 points failed.*at ota.p_max_dbm=-100, "):
        rows_of(["ota.p_max_dbm=-100,-10"], overrides=["aps.count=1"])
    shown = sweep_content(tmp_path / "out")
    failed, good = shown["rows"]
    assert shown["notes"].startswith("Failed at ota.p_max_dbm=-100: ")
    assert failed["ser"] is None and good["frames"] == 3
    assert lines_in(tmp_path / "out" / "progress.jsonl") == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"over": ["access.snr_db=0,loud"]}, "--over: access.snr_db is 'loud'"),
        ({"over": ["ota.scheme=paper,mine"]}, "--over: ota.scheme is 'mine'"),
        ({"over": ["radio.driver=sim,usrp"]}, "at radio.driver=usrp: .*only simulates"),
        ({"over": ["radio.tx_gain_db=50,99"]}, "at radio.tx_gain_db=99: "),
        ({"over": ["control.uplink_symbols=99,1"], "overrides": ["control.link=air"]}, "room for"),
        ({"over": ["access.source=emulated,file"], "overrides": ["access.path=no.npy"]}, "no.npy"),
        ({"over": []}, "add --over"),
        ({"workers": 0}, "--workers is 0"),
        ({"workers": 2, "monitor": True}, "one point at a time"),
        ({"scheduler": "tcp://127.0.0.1:1", "record": True}, "--record needs"),
        ({"scheduler": " "}, "--scheduler is empty"),
        ({"send": ["a.txt"]}, "--send is for a single run"),
    ],
)
def test_bad_input_is_refused_before_any_point_runs(rows_of, points_run, tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        rows_of(**options)
    assert not points_run and not list(tmp_path.iterdir())


def test_a_campaign_and_a_sweep_never_share_a_folder(rows_of, tmp_path):
    options = {"over": OVER, "blocks": 5, "overrides": SMALL, "workers": 1}
    (out := tmp_path / "out").mkdir()
    line = '{"version":1,"code":"","point":"","kind":"campaign"}\n'
    (out / "progress.jsonl").write_text(line)
    with pytest.raises(InputError, match="holds a campaign, and this is a sweep"):
        sweep(**options, out=out)
    (out / "progress.jsonl").write_text(line.replace(',"kind":"campaign"', ""))
    with pytest.raises(InputError, match="holds a sweep, and this is a campaign"):
        rows_of()


@pytest.mark.slow
def test_workers_and_a_cluster_give_the_same_rows_with_plug_ins(rows_of, tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "mine.py").write_text(DETECTOR + SCHEME)
    options = {
        "overrides": ["ota.scheme=twice", "receiver.detector=zf"],
        "plugins": [str(tmp_path / "mine.py")],
    }
    alone = rows_of(out="alone", **options)
    assert rows_of(out="two", workers=2, **options) == alone
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster:
        assert rows_of(out="dask", scheduler=cluster.scheduler_address, **options) == alone


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_ends_the_workers_and_keeps_their_points(tmp_path):
    command = [sys.executable, "-m", "airsum", "run", "--frames=1e9", "--errors=1e2", "--workers=2"]
    command += [f"--out={tmp_path}", *(f"--set={setting}" for setting in SMALL)]
    command += ["--over=access.snr_db=-5,60,0", "--set=access.users=1"]  # 60 dB never ends
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: lines_in(tmp_path / "progress.jsonl") == 2 or process.poll())
            process.send_signal(signal.SIGINT)
            # The workers hold the pipe too, so this returns only once they have all gone.
            _, log = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in log
    assert "2 of 3 points are in" in log
    rows = json.loads((tmp_path / "results.json").read_text())
    assert [row["access.snr_db"] for row in rows] == [-5, 0]
