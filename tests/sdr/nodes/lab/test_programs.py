"""One process a node, over real sockets. Tests wait for what happens, never for a time."""

import json
import os
import signal
import socket
import time
from pathlib import Path

import numpy as np
import pytest

from dsp.units import from_db, to_db
from sdr.config import Testbed
from sdr.control import codec
from sdr.control.zmq.client import Client
from sdr.control.zmq.endpoint import Endpoint
from sdr.control.zmq.keys import create_keys
from sdr.runs import read_run
from tests.nmse import NMSES, assert_nmse, typical
from tests.sdr.nodes.lab.programs import ENDLESS, eventually

slow = pytest.mark.slow
linux = pytest.mark.skipif(not Path("/proc/self/schedstat").exists(), reason="reads Linux's /proc")
TWO = "aps.count=2"
# The first frames' error varies by 3 dB with how the processes race, so they must not set a median.
SETTLED = ("--frames", "60")


def summing(lab, *settings):
    """The air, two APs and a CPU that has begun to sum."""
    lab.settings += [TWO, *settings]
    air, aps, cpu = lab.air(), [lab.ap(1), lab.ap(2)], lab.cpu()
    cpu.sums_with(2)
    return air, aps, cpu


def figures(program):
    program.ends(0)
    return json.loads(program.printed)


def mean_nmse_db(program, key):
    """Frames weigh alike. In the run's own figure six of the hundred hold 87% of the energy."""
    frames = read_run(program.run_folder).frames
    whole = frames["aps_in_sum"] == 8  # on a loaded host a grant now and then comes late
    assert whole.sum() > 80
    return to_db(np.mean(from_db(frames[key][whole])))


def test_one_command_starts_and_stops_them_all(lab):
    run = lab.run("--processes", *SETTLED, "--json", settings=["aps.count=1"])
    assert figures(run)["frames"] == 60
    run.assert_sound()
    assert run.family() == {}


@slow
@linux
def test_ten_processes_reach_the_nmse_of_one(lab):
    lab.settings = lab.ports
    one = lab.run("--json")
    one.ends(0)
    assert "joined" not in one.said
    ten = lab.run("--json", "--processes")
    ten.hear("the sum starts with 8 of 8 APs")
    assert len(ten.family()) == 10
    assert figures(ten)["frames_dropped"] < 10
    for key in NMSES:
        assert mean_nmse_db(ten, key) == pytest.approx(mean_nmse_db(one, key), abs=1)
    assert_nmse([mean_nmse_db(ten, key) for key in NMSES], -23)
    assert ten.family() == {}


@slow
def test_with_no_config_they_work_together_in_any_order(lab):
    for port in (Testbed().control.port, Testbed().sim.port):
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            pytest.skip(f"another program has the default port {port}")
    lab.settings = []
    first = lab.ap(8)
    first.hear("is waiting for the simulated air")
    lab.air()
    first.hear("waiting for the CPU at 127.0.0.1:27600 (`python -m sdr.run_cpu` starts it)")
    for ap in [lab.ap(ap) for ap in range(1, 8)]:
        ap.hear("waiting for the CPU")
    cpu = lab.cpu(options=[*SETTLED, "--json"])
    assert figures(cpu)["nmse_matched_filter_db"] < -20
    assert_nmse(typical(read_run(cpu.run_folder).frames), -20)
    assert max(cpu.sums()) == 8


@slow
@linux
def test_a_run_ends_well_without_an_ap_that_was_killed(lab):
    run = lab.run("--processes", "--frames", "400", "--json", settings=[TWO])
    run.sums_with(2)
    (pid,) = [pid for pid, command in run.family().items() if "--id 2" in command]
    os.kill(pid, signal.SIGKILL)
    assert figures(run)["fewest_aps"] == 1
    assert "the process of AP 2 has ended" in run.said
    run.assert_sound()


@slow
def test_an_ap_is_back_in_the_sum_after_a_kill_and_after_a_stop(lab):
    _, aps, cpu = summing(lab)
    aps[1].kill()
    cpu.sums_with(1)
    lab.ap(2)
    cpu.sums_with(2)
    aps[0].send_signal(signal.SIGSTOP)
    cpu.sums_with(1)
    cpu.hear("AP 1 has stopped answering")
    aps[0].send_signal(signal.SIGCONT)
    cpu.sums_with(2)
    cpu.assert_sound()


@slow
def test_lost_late_and_repeated_messages_and_faulty_bursts_never_spoil_a_sum(lab):
    kinds = [("ap1", "late"), ("ap1", "underflow"), ("cpu", "overflow")]
    faults = [
        f"{{node: {node}, kind: {kind}, time_s: {second + n / 3}}}"
        for second in range(1, 100)
        for n, (node, kind) in enumerate(kinds)
    ]
    lab.settings += [TWO]
    lab.air(f"sim.faults=[{', '.join(faults)}]"), lab.ap(1)
    lab.start("tests.sdr.nodes.lab.lossy_ap", "--id", "2")
    cpu = lab.cpu(options=["--frames", "250"])
    cpu.ends(0, "AP 1 missed its slot", "the radio of AP 1 ran out of samples")
    cpu.assert_sound()
    assert cpu.sums().count(1) > 10
    assert cpu.sums().count(2) > 125


@slow
def test_the_aps_outlast_a_stopped_and_a_killed_cpu(lab):
    _, aps, cpu = summing(lab)
    cpu.send_signal(signal.SIGSTOP)
    aps[0].hear("has lost the CPU; it is silent")
    time.sleep(2)  # longer than the CPU bears with APs that cannot follow its beacon
    cpu.send_signal(signal.SIGCONT)
    cpu.sums_with(2)
    cpu.kill()
    cpu.wait()
    cpu.assert_sound()
    again = lab.cpu(options=[*SETTLED, "--json"])
    assert figures(again)["frames_dropped"] < 10
    again.assert_sound()
    assert max(again.sums()) == 2


@slow
def test_the_nodes_outlast_a_killed_and_a_stopped_air(lab):
    air, _, cpu = summing(lab)
    air.kill()
    cpu.hear("the CPU's radio does not answer")
    air = lab.air()
    cpu.hear("the sum starts", times=2)
    cpu.sums_with(2)
    air.send_signal(signal.SIGSTOP)
    cpu.hear("CPU has lost the simulated air", times=2)
    air.send_signal(signal.SIGCONT)
    cpu.hear("the sum starts", times=3)
    cpu.sums_with(2)
    cpu.assert_sound()


@slow
def test_rubbish_a_duplicate_and_another_config_are_refused_and_the_run_goes_on(lab):
    _, aps, cpu = summing(lab)
    rng = np.random.default_rng(1)
    with Client(Endpoint("127.0.0.1", lab.control_port, max_bytes=2 * codec.MAX_BYTES)) as stray:
        assert stray.wait_connected(60)
        for _ in range(10):
            stray.send(rng.bytes(100))
        cpu.hear("rejected a control message (10 so far)")
        stray.send(bytes(2 * codec.MAX_BYTES))
        eventually(lambda: stray.wait_connected() and stray.connections > 1)
    lab.ap(2).ends(2, "stop the other AP 2, or use another id")
    aps[1].terminate()
    cpu.hear("AP 2 has left")
    lab.ap(2, "access.snr_db=5").ends(2, "access.snr_db is 5.0 at the AP but 0")
    cpu.sums_with(1)
    cpu.assert_sound()


@slow
def test_an_ap_with_the_wrong_key_neither_joins_nor_gets_a_radio(lab, tmp_path):
    create_keys(tmp_path / "ours")
    create_keys(tmp_path / "theirs")
    (tmp_path / "theirs/server.public").write_bytes((tmp_path / "ours/server.public").read_bytes())
    air, aps, cpu = summing(lab, "control.keys=ours")
    aps[1].terminate()
    cpu.hear("AP 2 has left")
    stranger = lab.ap(2, "control.keys=theirs", "control.start_wait_s=5")
    stranger.ends(1, "it refuses this node's key; copy its control.keys here")
    for server in (air, cpu):
        server.hear("whose key is not authorised")
    cpu.sums_with(1)
    assert air.said.count("AP 2 has joined") == 1
    cpu.assert_sound()


@slow
@linux
def test_ctrl_c_ends_each_node_within_two_seconds_with_its_radio_closed(lab):
    air, aps, cpu = summing(lab)
    for node, name, status in ((aps[0], "AP 1", 0), (cpu, "CPU", 130)):
        assert node.interrupt() < 2
        node.ends(status)
        air.hear(f"{name} has left")  # and not "has gone", as after a kill
    assert air.interrupt() < 2
    air.ends(0)
    aps[1].hear("has lost the simulated air")
    assert aps[1].interrupt() < 2
    aps[1].ends(0)


@slow
@linux
@pytest.mark.parametrize("when", ["starting", "summing", "with a stopped AP", "killed"])
def test_no_process_outlives_the_command_that_started_it(lab, when):
    run = lab.run("--processes", *ENDLESS, settings=[TWO])
    run.until(lambda: len(run.family()) == 4)
    if when != "starting":
        run.sums_with(2)
    if when == "with a stopped AP":
        os.kill(next(p for p, c in run.family().items() if "--id 2" in c), signal.SIGSTOP)
    if when == "killed":
        run.kill()
        eventually(lambda: not run.family())
    else:
        assert run.interrupt() < 2
        run.ends(130)
        assert run.family() == {}


@pytest.mark.parametrize("ap", [0, 4])
def test_an_unknown_id_is_refused(lab, ap):
    lab.ap(ap).ends(2, f"has no AP {ap}; use an --id from 1 to 3")


@slow
@pytest.mark.parametrize("key", ["control", "sim"])
def test_a_busy_port_is_named(lab, key):
    with socket.create_server(("127.0.0.1", getattr(lab, f"{key}_port"))):
        for program in (lab.run("--processes"), lab.cpu() if key == "control" else lab.air()):
            program.ends(2, "is busy", f"give every node another {key}.port")
            assert not program.run_folder.exists()


@slow
def test_an_absent_air_and_absent_aps_are_named(lab):
    brief = "control.start_wait_s=1"
    for node in (lab.ap(1, brief), lab.cpu(brief)):
        node.ends(1, "found no simulated air", "Start it with `python -m sim_backend`")
    lab.air().hear("is at")
    lab.cpu("control.start_wait_s=3").ends(1, "APs 1, 2, 3 did not join", "sdr.run_ap --id N")


@slow
def test_a_child_that_fails_ends_the_run_with_its_message(lab):
    run = lab.run("--processes", settings=[TWO, "aps.nodes.2.radio.tx_gain_db=99"])
    run.ends(2, "AP 2 failed: radio.tx_gain_db is 99")
    assert run.family() == {}
