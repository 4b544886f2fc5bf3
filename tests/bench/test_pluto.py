"""A first day with the Pluto template: a process for each node, through the real driver."""

import signal
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from sdr.identity import CPU, Node
from sdr.runs import read_run
from tests.bench import watched_host
from tests.bench.bring_up import BringUp, troubles
from tests.bench.watched_host import RATE_HZ, hit_by, read_notes, uplink_ticks
from tests.nmse import NMSES, assert_nmse, typical
from tests.sdr.drivers.pluto.bench import needs_libiio

pytestmark = [pytest.mark.driver, pytest.mark.slow, needs_libiio]

FRAMES = 100
AP = Node("ap", 2)


def test_the_template_goes_through_every_step(tmp_path):
    with BringUp(tmp_path, "pluto", "emulated:pluto") as bench:
        assert troubles(bench.doctor()) == troubles(bench.doctor(transmit=True)) == {}
        bench.start_aps()
        assert bench.calibrate()["passed"]
        rows = bench.campaign("frame.data_symbols=20,60", 8)
        figures = bench.run(FRAMES)
        bench.stop()
    assert rows[1]["symbols"] > 2 * rows[0]["symbols"]
    assert all(row["fewest_aps"] == 2 and row["nmse_matched_filter_db"] < -15 for row in rows)
    print(*(f"{figures[key]:.1f}" for key in NMSES), figures["frames_dropped"])
    assert figures["simulated"] and figures["fewest_aps"] == 2
    assert figures["frames_dropped"] <= FRAMES // 10  # a busy host delays some reports
    assert max(figures[key] for key in NMSES) <= -18
    assert_nmse(typical(read_run(bench.run_folder).frames), -18)


def stall(program, _stall_s):
    program.send_signal(signal.SIGUSR1)


def stop(program, stall_s):
    """The air waits `sim.stall_s` for a process, and then goes on at its own pace."""
    program.send_signal(signal.SIGSTOP)
    time.sleep(stall_s + 0.5)
    program.send_signal(signal.SIGCONT)


@pytest.fixture(scope="module")
def stalled(tmp_path_factory):
    """A run in which an AP's host and the CPU's each stall for 100 ms, and are each stopped."""
    folder = tmp_path_factory.mktemp("stalled")
    with pytest.MonkeyPatch.context() as patch, BringUp(folder, "pluto", "emulated:pluto") as bench:
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=":")

        def start(*arguments):
            return bench.start(watched_host.__name__, *arguments, "--config", "lab.yaml")

        bench.aps = [start("sdr.run_ap", "--id", str(ap)) for ap in bench.testbed.aps.ids]
        cpu = start("sdr.run_cpu", "--frames", "100000", "--out", "run")
        cpu.run_folder = bench.run_folder
        for mishap in (stall, stop):
            for program in (bench.aps[-1], cpu):
                cpu.sums_with(2)
                losses = program.said.count("lost samples")
                mishap(program, bench.testbed.sim.stall_s)
                program.hear("lost samples", losses + 1)
                before = len(cpu.sums())
                cpu.until(lambda before=before: 0 in cpu.sums()[max(before - 20, 0) :])
        cpu.sums_with(2)
        cpu.interrupt()
        bench.stop()
    return folder


def test_no_frame_across_a_gap_is_scored(stalled):
    run, notes = read_run(stalled / "run"), partial(read_notes, stalled)
    starts, ends = uplink_ticks(run.testbed, run.frames["time_s"], notes)
    for node in (AP, CPU):
        ticks, air_s = np.transpose(notes(node, "heard"))
        lost_s = np.diff(air_s) - np.diff(ticks) / RATE_HZ
        assert np.isclose(lost_s, 0.025, atol=1e-4).any()  # the Pluto keeps 75 of the 100 ms
    torn = ((starts[:, None] < ticks[1:]) & (ticks[1:] < ends[:, None])).any(axis=1)
    assert not run.frames["aps_in_sum"][torn].any()


def test_no_frame_in_which_a_late_block_lands_is_scored(stalled):
    run, notes = read_run(stalled / "run"), partial(read_notes, stalled)
    hit = hit_by(AP, *uplink_ticks(run.testbed, run.frames["time_s"], notes), notes)
    # Whether a block had samples in it is up to chance here. test_pluto_strays.py makes sure of it.
    assert not run.frames["aps_in_sum"][hit].any()
    assert "AP 2 may have sent at the wrong time" in run.frames["dropped"]


def test_every_whole_sum_around_the_stalls_is_good(stalled):
    frames = read_run(stalled / "run").frames
    whole = frames["aps_in_sum"] == 2
    assert max(frames[key][whole].max() for key in NMSES) < -12
    assert_nmse(typical(frames), -18)
