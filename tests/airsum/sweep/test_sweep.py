import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from airsum import workers
from airsum.commands.sweep import sweep
from airsum.sweep import make_grid, run_points, runner
from sdr.errors import InputError, RunError
from sdr.grid.rows import write_csv
from sim_backend.model import Simulation

SMALL = ["aps.count=4", "access.users=3", "access.symbols_per_block=4"]
OVER = ["access.snr_db=-10,0"]
POINTS = make_grid("paper", OVER, SMALL)


@pytest.fixture
def chunks_run(monkeypatch):
    """The chunks that this process simulates."""
    chunks, run = [], Simulation.run
    monkeypatch.setattr(Simulation, "run", lambda *given: chunks.append(given[1]) or run(*given))
    return chunks


def lines_in(journal):
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_results_are_the_same_for_any_number_of_workers():
    alone, shared = (run_points(POINTS, 20_500, errors=15_000, workers=n) for n in (1, 2))
    assert alone == shared
    assert alone[0]["blocks"] < 20_500


def test_a_point_stops_at_the_first_chunk_with_enough_errors():
    (row,) = run_points(POINTS[:1], 10**12, errors=8000, workers=1)
    (before,) = run_points(POINTS[:1], row["blocks"] - 1000, workers=1)
    assert before["symbol_errors"] < 8000 <= row["symbol_errors"]


def test_chunks_may_finish_in_any_order():
    tallies = [Simulation(POINTS[0].testbed).run(chunk, 1000) for chunk in range(3)]
    job = runner._Job(POINTS[0], 3000, errors=tallies[0].symbols.errors + 1, baselines=False)
    for chunk in (2, 1, 1, 0):
        job.add(chunk, tallies[chunk])
    assert job.tally == tallies[0] + tallies[1]


def test_a_journal_cut_anywhere_resumes_to_the_same_result(tmp_path, chunks_run):
    journal = tmp_path / "progress.jsonl"
    expected = run_points(POINTS, 2500, workers=1, journal=journal)
    whole = journal.read_bytes()
    for size in (0, 17, len(whole) // 2, len(whole) - 5, len(whole)):
        journal.write_bytes(whole[:size])
        missing = 6 - whole[: size + 1].count(b"\n")
        for expected_runs in (missing, 0):
            chunks_run.clear()
            assert run_points(POINTS, 2500, workers=1, journal=journal) == expected
            assert len(chunks_run) == expected_runs


def test_more_blocks_build_on_the_earlier_ones(tmp_path, chunks_run):
    journal = tmp_path / "progress.jsonl"
    run_points(POINTS[:1], 2500, workers=1, journal=journal)
    longer = run_points(POINTS[:1], 4000, workers=1, journal=journal)
    assert chunks_run == [0, 1, 2, 2, 3]
    assert longer == run_points(POINTS[:1], 4000, workers=1)


def test_chunks_from_other_code_are_run_again(tmp_path, chunks_run):
    journal = tmp_path / "progress.jsonl"
    run_points(POINTS[:1], 10, journal=journal)
    journal.write_text(journal.read_text().replace('"code":"', '"code":"old'))
    run_points(POINTS[:1], 10, journal=journal)
    assert chunks_run == [0, 0]
    with pytest.raises(RunError, match="another version"):
        runner._run_chunk(POINTS[0].testbed, 0, 10, False, "old")


def test_baselines_add_columns_and_never_resume_from_chunks_without_them(tmp_path, capsys):
    options = {"over": OVER, "blocks": 40, "overrides": SMALL, "out": tmp_path, "workers": 1}
    sweep("paper", **options)
    plain = json.loads((tmp_path / "results.json").read_text())
    sweep("paper", **options, baselines=True)
    rows = json.loads((tmp_path / "results.json").read_text())
    assert [{name: row[name] for name in plain[0]} for row in rows] == plain
    assert all(row["ser_wired"] < row["ser_small_cells"] for row in rows)
    assert "quantized" in capsys.readouterr().out


def test_a_newer_journal_is_refused(tmp_path):
    (journal := tmp_path / "progress.jsonl").write_text('{"version": 2}\n')
    with pytest.raises(InputError, match="upgrade airsum"):
        run_points(POINTS, 10, journal=journal)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", pytest.param("SIGINT", marks=pytest.mark.slow)])
def test_a_stopped_sweep_leaves_no_workers_and_resumes(tmp_path, chunks_run, name):
    command = [sys.executable, "-m", "airsum", "sweep", "paper", "--blocks=1e9", "--workers=2"]
    command += [f"--out={tmp_path}", *(f"--set={setting}" for setting in SMALL)]
    journal, number = tmp_path / "progress.jsonl", getattr(signal, name)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: lines_in(journal) >= 8 or process.poll() is not None)
            process.send_signal(number)
            # The workers hold the pipe too, so this returns only once they have all gone.
            _, log = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode in (-number, 128 + number) and "Traceback" not in log

    saved = [json.loads(line)["chunk"] for line in journal.read_text().split("\n")[:-1]]
    points, chunks = make_grid("paper", [], SMALL), max(saved) + 3
    resumed = run_points(points, 1000 * chunks, workers=1, journal=journal)
    assert sorted(saved + chunks_run) == list(range(chunks))
    assert resumed == run_points(points, 1000 * chunks, workers=1)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_result(tmp_path):
    distributed = pytest.importorskip("distributed")
    journal = tmp_path / "progress.jsonl"
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        ThreadPoolExecutor(1) as background,
    ):
        address = cluster.scheduler_address
        rows = background.submit(run_points, POINTS, 50_000, scheduler=address, journal=journal)
        wait_until(lambda: lines_in(journal) >= 5 or rows.done())
        os.kill(cluster.workers[0].pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        assert not rows.done()
        assert rows.result(timeout=180) == run_points(POINTS, 50_000, workers=1)


def test_an_unreachable_scheduler_is_refused(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "127.0.0.1:port", " "):
            with pytest.raises(InputError, match="dask scheduler"):
                run_points(POINTS, 10, scheduler=address)


def test_the_command_prints_and_saves_the_same_rows(tmp_path, capsys):
    over = [*OVER, "access.code_rate=none,1/2"]
    sweep("paper", over, blocks=50, overrides=SMALL, seed=7, out=tmp_path, workers=1, json=True)
    rows = json.loads(capsys.readouterr().out)
    assert rows == json.loads((tmp_path / "results.json").read_text())
    uncoded, coded = rows[:2]
    assert (uncoded["symbols"], uncoded["seed"], uncoded["access.snr_db"]) == (600, 7, -10)
    assert uncoded["ser_low"] < uncoded["ser"] < uncoded["ser_high"]
    assert {"nmse_gramian_db", "nmse_matched_filter_db", "ser_wired"} <= set(uncoded)
    assert {"ber", "ber_wired"} <= set(coded) - set(uncoded)
    with (tmp_path / "results.csv").open() as file:
        assert [float(row["ser"]) for row in csv.DictReader(file)] == [row["ser"] for row in rows]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("over", [[], ["ota.scheme=paper,robust"]])
def test_the_table_and_plot_need_no_numeric_key(tmp_path, monkeypatch, capsys, over):
    monkeypatch.chdir(tmp_path)
    sweep("paper", over, blocks=5, overrides=[*SMALL, r"name=../$\x$ [red]"], workers=1)
    assert "95% interval" in capsys.readouterr().out
    assert len(list(tmp_path.glob("sweeps/x-red-*/plot.png"))) == 1


def test_other_files_and_other_sweeps_are_not_overwritten(tmp_path):
    (mine := tmp_path / "config.yaml").write_text("name: mine")
    for out, message in [(tmp_path, "in the way"), (mine / "under", "not a folder")]:
        with pytest.raises(InputError, match=message):
            sweep("paper", blocks=1, out=out)
    run_points(POINTS, 1, workers=1, journal=tmp_path / "old" / "progress.jsonl")
    with pytest.raises(InputError, match="different sweep"):
        sweep("paper", blocks=1, out=tmp_path / "old")
    (tmp_path / "old" / "config.yaml").write_text("name: old\naccess: {snr_db: -33.5, gone: 1}")
    with pytest.raises(InputError, match=r"the first points differ in access\.snr_db\); choose"):
        sweep("paper", blocks=1, out=tmp_path / "old")
    assert mine.read_text() == "name: mine"


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    write_csv(tmp_path / "rows.csv", [{"text": "=1+1", "number": -1}])
    assert (tmp_path / "rows.csv").read_text() == "text,number\n'=1+1,-1\n"
