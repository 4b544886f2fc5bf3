"""Nodes that are started once and follow the CPU, in one process and in virtual time."""

from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from sdr.campaigns.bench import Bench, bench_campaign
from sdr.campaigns.point import BenchError, Plan, measure
from sdr.config import load_config, override
from sdr.control.factory import open_hub, open_link
from sdr.control.local import LocalHub
from sdr.control.messages import Reconfiguration
from sdr.errors import InputError
from sdr.grid.points import grid_points
from sdr.identity import CPU, Node
from sdr.nodes.air_control import dimensions_of
from sdr.nodes.calibration_service.ap import serve_ap
from sdr.nodes.calibration_service.cpu import open_session
from sdr.nodes.cpu.pipeline import run_cpu
from sdr.nodes.reconfiguration import followed_keys, reconfiguration_to, reconfigured
from sdr.nodes.ue.node import serve_user
from sdr.payloads.cellfree.payload import CellFree
from sim_backend.air import Air
from tests.sdr.nodes.lab.bench import SMALL

PLAN = Plan(frames=4)
SETTINGS = [*SMALL, "aps.count=2", "access.frames_per_drop=0"]
BY_AIR = ["control.link=air", "frame.subcarriers=128", "radio.sample_rate_hz=5e5"]
# A node that kept any setting of another point would spoil the sum entirely.
GOOD_DB = -15


class Lab:
    """`own` holds what single nodes have in their own configs, as in `ap2=[...]`."""

    def __init__(self, *settings, absent=(), **own):
        self.testbed = testbed = load_config("sim-b210", [*SETTINGS, *settings])
        self.air, self._own, self._wired = Air(testbed), own, LocalHub()
        nodes = [*(Node("ap", ap) for ap in testbed.aps.ids), *testbed.live_users]
        self._nodes = [node for node in nodes if node.key not in absent]
        self._dimensions = dimensions_of(testbed, CellFree(testbed).layout)
        self.loudest_dbm = []
        """For each point, the mean power of each node's loudest burst."""
        self.air.tap(self._note)

    def run(self, changes, afterwards=lambda radio, hub: None):
        testbeds = [override(self.testbed, change) for change in changes]

        def cpu():
            with self.air.radio(CPU) as radio:
                bench, rows = Bench(self.testbed, [], radio, self._wired), []
                for testbed in testbeds:
                    self.loudest_dbm.append({})
                    rows.append(measure(testbed, PLAN, bench.run, None))
                self.loudest_dbm.append({})
                radio.wait_until(radio.now() + 20 * CellFree(testbeds[-1]).layout.period)
                with self._hub() as hub:
                    return rows, afterwards(radio, hub)

        return self.air.run({CPU: cpu} | {node: partial(self._serve, node) for node in self._nodes})

    def plain_run(self, radio, hub):
        return run_cpu(self.testbed, CellFree(self.testbed), radio, hub, PLAN.frames).figures()

    def _hub(self):
        by_air = self._dimensions
        return open_hub(self.testbed, by_air) if by_air else nullcontext(self._wired)

    def _serve(self, node):
        testbed, by_air = override(self.testbed, self._own.get(node.key, ())), self._dimensions
        end = open_link(testbed, by_air, node.key.encode()) if by_air else None
        with end or nullcontext(self._wired.link()) as link, self.air.radio(node) as radio:
            if node.role == "ap":
                serve_ap(testbed, CellFree(testbed), node.id, radio, link)
            else:
                serve_user(testbed, node.id, radio, link)

    def _note(self, node, samples, _ticks, full_scale_dbm):
        if not (sent := samples[:, samples.any(axis=0)]).size:
            return
        power_dbm = full_scale_dbm + 10 * np.log10(np.sum(abs(sent) ** 2) / sent.shape[1])
        loudest = self.loudest_dbm[-1]
        loudest[node.key] = max(loudest.get(node.key, -300), power_dbm)


CHANGES = [
    ["access.snr_db=12", "access.modulation=16qam", "frame.data_symbols=90"],
    ["access.code_rate=1/2", "access.code_length=648", "ota.scheme=paper", "access.users=3"],
    ["ota.layers=2"],
    ["ota.scheme=robust", "seed=9", "frame.data_symbols=6", "frame.turnaround_s=0.02"],
    ["ota.scheme=robust", "seed=9", "frame.data_symbols=6", "receiver.detector=ml"],
]


@pytest.mark.parametrize(
    "link", [[], pytest.param(BY_AIR, marks=pytest.mark.slow)], ids=["network", "air"]
)
def test_aps_follow_every_point_and_then_serve_a_plain_run(link):
    lab = Lab(*link)
    rows, plain = lab.run(CHANGES, lab.plain_run)
    for figures, change in zip([*rows, plain], [*CHANGES, []], strict=True):
        testbed = override(lab.testbed, change)
        symbols = CellFree(testbed).layout.blocks * testbed.access.users * 4
        assert (figures["fewest_aps"], figures["symbols"]) == (2, PLAN.frames * symbols)
        assert figures["nmse_matched_filter_db"] < GOOD_DB


def test_by_air_aps_follow_to_a_frame_that_they_could_not_have_heard():
    rows, _ = Lab(*BY_AIR).run([["frame.data_symbols=45", "access.snr_db=9"]])
    assert rows[0]["fewest_aps"] == 2 and rows[0]["nmse_matched_filter_db"] < GOOD_DB


@pytest.mark.slow
def test_by_air_aps_come_back_from_a_point_too_faint_to_join(monkeypatch):
    monkeypatch.setattr("sdr.nodes.follower._FIRST_SEARCH_S", 2.0)
    monkeypatch.setattr(
        "sdr.nodes.cpu.wait.time", SimpleNamespace(monotonic=float)
    )  # air time alone
    rows, _ = Lab(*BY_AIR, "control.start_wait_s=1", "aps.count=1").run([["ota.p_max_dbm=-80"], []])
    assert "error" in rows[0] and rows[1]["nmse_matched_filter_db"] < GOOD_DB


def test_power_follows_the_cpu_within_each_nodes_own_limit():
    lab = Lab(ap2=["ota.p_max_dbm=-18"])
    rows, _ = lab.run([["ota.p_max_dbm=-10"], ["ota.p_max_dbm=-24"]])
    loud, quiet, _ = lab.loudest_dbm
    assert -13 < loud["ap1"] < -9.5 and -21 < loud["ap2"] < -17.5
    assert all(-27 < power_dbm < -23.5 for power_dbm in quiet.values())
    assert rows[0]["note"] == "AP 2 keeps to its own ota.p_max_dbm of -18."
    assert "note" not in rows[1]


@pytest.mark.slow
def test_live_users_follow_too():
    lab = Lab("access.source=live", "frame.subcarriers=128", "radio.sample_rate_hz=5e5")
    changes = [["access.snr_db=-3"], ["access.snr_db=20", "access.modulation=16qam"]]
    (faint, loud, again), _ = lab.run([*changes, changes[0]])
    assert loud["ser"] < 0.02 < faint["ser"] < 0.4
    assert again["ser"] == pytest.approx(faint["ser"], rel=0.3)
    assert loud["throughput_bps"] > 1.9 * faint["throughput_bps"]


def test_aps_can_be_calibrated_after_a_campaign():
    lab = Lab()

    def gather(radio, hub):
        with open_session(lab.testbed, radio, hub, [1, 2]) as session:
            return session._absent

    assert lab.run([["ota.p_max_dbm=-20"]], gather)[1] == {}


@pytest.mark.parametrize("link", [[], BY_AIR], ids=["network", "air"])
def test_an_ap_that_lacks_a_later_points_scheme_says_so_before_it_sends_a_sum(link, monkeypatch):
    message = reconfiguration_to(load_config("sim-b210", SETTINGS), ["lacking"])
    monkeypatch.setattr("sdr.campaigns.bench.reconfiguration_to", lambda *_: message)
    with pytest.raises(InputError, match=r"AP . cannot follow.*'lacking'.*--plugin"):
        Lab(*link).run([[]])


@pytest.mark.parametrize("link", [[], BY_AIR], ids=["network", "air"])
def test_a_bench_without_aps_ends_the_campaign_and_not_just_the_point(link):
    with pytest.raises(BenchError):
        Lab(*link, "control.start_wait_s=0.1", absent=["ap1", "ap2"]).run([[]])


def test_every_followed_value_arrives_as_it_was():
    own = load_config("sim-office", ["ota.snr_cap_db=17", "frame.pipelined=false"])
    wanted = load_config("paper", ["access.code_rate=5/6", "frame.lead_in_s=1.2345678912e-4"])
    got = reconfigured(own, reconfiguration_to(wanted, []))
    assert (got.access, got.frame, got.ota) == (wanted.access, wanted.frame, wanted.ota)
    assert (got.radio, got.aps, got.sim) == (own.radio, own.aps, own.sim)


@pytest.mark.parametrize(
    "key",
    ["radio.frequency_hz", "radio.address", "radio.tx_gain_db", "access.path", "control.host"],
)
def test_no_message_moves_a_nodes_carrier_gain_address_or_files(key):
    own = load_config("sim-b210")
    assert key not in followed_keys(own)
    with pytest.raises(InputError, match="without a restart"):
        reconfigured(own, Reconfiguration(id=1, values={key: "1e9"}))


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ("aps.count=2,3", "aps.count cannot change without a restart"),
        ("radio.sample_rate_hz=250e3,1e6", "radio.sample_rate_hz cannot change"),
        ("sim.doppler_hz=0,1", "sim.doppler_hz cannot change"),
        ("access.source=emulated,live", "access.source cannot change"),
        ("ota.p_max_dbm=-20,0,5", "the config's ota.p_max_dbm of -10.*--set ota.p_max_dbm=5"),
        ("ota.backoff_db=12,6", "more power than the config's ota.backoff_db of 12"),
    ],
)
def test_what_nodes_cannot_follow_is_refused_before_anything_opens(over, words, tmp_path):
    points = grid_points("sim-b210", [over], SETTINGS)
    with pytest.raises(InputError, match=words):
        bench_campaign(load_config("sim-b210", SETTINGS), points, PLAN, tmp_path / "out")
    assert not list(tmp_path.iterdir())
