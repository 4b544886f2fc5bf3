"""Whole runs with control by air."""

import json
import math
import socket
from contextlib import closing

import numpy as np
import pytest
import zmq

from airsum.calibration import run_calibration
from sdr.config import load_config
from sdr.errors import InputError
from sdr.identity import Node
from sdr.payloads.cellfree.payload import CellFree
from sim_backend.air import Air
from sim_backend.simulation import simulate
from tests.nmse import assert_nmse, both
from tests.sdr.drivers.usrp.bench import needs_uhd
from tests.sdr.drivers.usrp.test_uplink import bench, on_drivers
from tests.sdr.nodes.air.bench import SMALL
from tests.sdr.nodes.lab.bench import Log
from tests.sdr.nodes.lab.programs import Lab
from tests.sdr.nodes.ue.bench import CODED
from tests.sdr.nodes.ue.bench import SMALL as LIVE


def test_a_seed_gives_the_same_run_and_opens_no_socket(monkeypatch):
    monkeypatch.delattr(zmq.Context, "socket")
    first, second = (simulate(load_config("sim-b210", SMALL), 3).figures() for _ in range(2))
    assert first == second
    assert first["fewest_aps"] == 2
    assert first["control_bps"] > first["scoring_bps"] == 0


@pytest.mark.slow
def test_the_shipped_testbed_starts_in_time_and_takes_a_latecomer():
    testbed, late_s = load_config("sim-b210-wireless", ["control.start_wait_s=1"]), 2.2
    air, log, layout = Air(testbed), Log(), CellFree(testbed).layout

    def open_radio(node):
        radio = air.radio(node)
        if node == Node("ap", 8):
            radio.wait_until(radio.now() + round(late_s * testbed.radio.sample_rate_hz))
        return radio

    figures = simulate(testbed, 60, [log], air=air, open_radio=open_radio).figures()
    frames = [result.frame for result in log.results]
    assert log.story == [tuple(range(1, 8)), tuple(range(1, 9))]
    assert next(f.time_s for f in frames if 8 in f.contents.contributors) < late_s + 1
    data_samples = len(frames) * layout.data_symbols * layout.ofdm.symbol_samples
    assert data_samples > 0.55 * (frames[-1].number - frames[0].number + 1) * layout.period
    assert figures["control_bps"] < 8 * 40e3
    assert_nmse(both(figures), -28.5)


@pytest.mark.slow
def test_a_weak_link_with_new_users_in_every_frame_is_only_slower():
    settings = "aps.count=2", "ota.p_max_dbm=-41", "access.frames_per_drop=1"
    simulate(load_config("sim-b210-wireless", settings), 30, [log := Log()])
    assert max(ap.snr_db for ap in log.results[-1].frame.aps) < 15
    assert log.sums.count((1, 2)) > 25


@pytest.mark.slow
def test_live_users_send_files_and_what_needs_a_wire_is_unknown(tmp_path):
    testbed = load_config("sim-b210", [*LIVE, *CODED, "aps.count=2", "control.link=air"])
    (path := tmp_path / "file").write_bytes(np.random.default_rng(0).bytes(600))
    summary = simulate(testbed, 40, send=[path, path])
    figures = summary.figures()
    assert [file["whole"] for file in figures["files"]] == [True, True]
    assert all(map(math.isnan, (*both(figures), figures["ser"])))
    assert figures["scoring_bps"] == 0
    assert figures["verdict"]["healthy"], figures["verdict"]


@pytest.mark.slow
def test_processes_neither_listen_on_the_control_port_nor_connect_to_it(tmp_path):
    with (
        closing(Lab(tmp_path)) as lab,
        socket.create_server(("127.0.0.1", lab.control_port)) as ours,
    ):
        settings = "aps.count=1", "control.link=air"
        run = lab.run("--processes", "--frames", "5", "--json", settings=settings)
        run.ends(0)
        assert json.loads(run.printed)["fewest_aps"] == 1
        ours.setblocking(False)
        with pytest.raises(BlockingIOError):
            ours.accept()


@pytest.mark.slow
@pytest.mark.driver
@needs_uhd
def test_through_the_usrp_driver():
    testbed = bench("sim-b210-wireless", "B210", "B210", "aps.count=2", "cpu.antennas=2")
    figures = on_drivers(testbed, 20, "B210", "B210")
    assert (figures["fewest_aps"], figures["frames_dropped"]) == (2, 0)
    assert_nmse(both(figures), -24)


def test_calibration_needs_the_network_in_a_lab_and_takes_it_in_a_simulation(capsys):
    testbed = load_config("sim-b210", [*SMALL, "aps.count=1"])
    with pytest.raises(InputError, match=r"--set control\.link=network"):
        run_calibration(testbed, {"dc"}, {}, lab=True, json=True)
    run_calibration(testbed, {"dc"}, {}, lab=False, json=True)
    assert json.loads(capsys.readouterr().out)["passed"]
