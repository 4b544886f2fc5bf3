"""The wait for nodes at its shipped length, on airs that are slower and faster than the wall."""

import json
from types import SimpleNamespace

import pytest

from sdr.config import Testbed
from sdr.control.local import LocalHub
from sdr.control.messages import Alignment, Hello, Status, UplinkGrant
from sdr.errors import RunError
from sdr.identity import CPU, Node
from sdr.nodes.calibration_service.ap import serve_ap
from sdr.nodes.calibration_service.cpu import open_session
from sdr.payloads.cellfree.payload import CellFree
from sdr.runs import read_run
from sim_backend.air import Air
from tests.calibration.bench import small
from tests.nmse import assert_nmse, both, typical
from tests.sdr.nodes.lab.bench import ALL, GOOD_DB, Bench, Life
from tests.sdr.nodes.ue import bench as live

WAIT_S = Testbed().control.start_wait_s
SLOW_AIR, FAST_AIR = 10, 0.1
"""Seconds on the wall for each on the air."""
END_S = WAIT_S / SLOW_AIR
slow = pytest.mark.slow


@pytest.fixture
def paced(monkeypatch):
    """Ties the CPU's wall clock to a bench's air, so that the host's speed does not count."""

    def pace(bench, wall_per_air=SLOW_AIR):
        wall = SimpleNamespace(monotonic=lambda: bench.air.time_s * wall_per_air)
        monkeypatch.setattr("sdr.nodes.cpu.wait.time", wall)
        return bench

    return pace


def fault(node, kind, time_s=0, more=""):
    return f"sim.faults=[{{node: {node}, kind: {kind}, time_s: {time_s}, {more}}}]"


def losing(kind):
    return lambda _ap, message, _now_s: [] if isinstance(message, kind) else [0]


@pytest.mark.parametrize("wall_per_air", [SLOW_AIR, FAST_AIR])
def test_the_cpu_runs_with_the_ap_that_it_has_when_either_clock_ends_the_wait(paced, wall_per_air):
    log = paced(Bench(ap1=[], ap2=[]), wall_per_air).run(5)
    assert log.story == [(3,)]
    log.assert_sound()
    assert 0 < log.results[0].frame.time_s - WAIT_S / max(wall_per_air, 1) < 0.3


@pytest.mark.parametrize(
    ("others", "start_s", "story"),
    [
        ([Life()], END_S - 0.05, [(2, 3)]),
        ([Life()], END_S + 0.2, [(3,), (2, 3)]),
        ([], END_S - 0.05, [(2,)]),
    ],
    ids=["just before", "just after", "alone"],
)
def test_an_ap_that_comes_as_the_wait_ends_is_brought_in(paced, others, start_s, story):
    log = paced(Bench(ap1=[], ap2=[Life(start_s=start_s)], ap3=others)).run(30)
    assert log.story == story
    log.assert_sound()


@pytest.mark.parametrize(
    ("life", "story"),
    [(Life(start_s=2), [ALL]), (Life(interrupted_s=0.14), [(1, 2)])],
    ids=["comes late", "leaves after the soundings"],
)
def test_a_phase_that_moves_during_the_wait_does_not_spoil_the_first_sums(paced, life, story):
    log = paced(Bench(fault("ap1", "phase_jump", 1, "side: tx"), ap3=[life])).run(5)
    assert log.story == story
    log.assert_sound()


@slow
@pytest.mark.parametrize("side", ["tx", "rx"])
def test_a_broken_ap_beside_an_absent_one_does_not_stop_the_third(paced, side):
    bench = paced(Bench(fault("ap3", "dead_antenna", more=f"side: {side}"), ap1=[]))
    assert bench.run(5).story == [(2,)]


def test_a_failure_names_the_ap_that_is_in_the_way_and_not_one_that_was_refused(paced):
    stranger = Life(start_s=END_S + 1.5, settings=["seed=2"])
    mute = fault("ap3", "dead_antenna", more="side: tx")
    with pytest.raises(RunError, match="the CPU does not hear AP 3; check its antennas"):
        paced(Bench("control.min_aps=2", mute, ap1=[stranger])).run(5)
    assert stranger.error


@slow
@pytest.mark.parametrize(
    ("settings", "weather", "words"),
    [
        ([], lambda *_: [0.07], r"AP 3 .*raise control\.latency_s"),
        ([], losing(Alignment), "do not report what they can send$"),
        ([], losing(UplinkGrant), "AP 3 misses its grants|AP 3 did not come back"),
        ([], losing(Status), "AP 3 joined, but answered no grant$|AP 3 did not come back"),
        ([fault("cpu", "late", more="duration_s: 99")], losing(()), "a beacon did not go out"),
    ],
    ids=["slow network", "no alignments", "no grants", "no reports", "no beacons"],
)
def test_advice_after_the_wait_is_right_or_absent(paced, settings, weather, words):
    with pytest.raises(RunError, match=words):
        paced(Bench(*settings, weather=weather, ap1=[], ap2=[])).run(5)


def test_aps_that_never_came_are_told_from_those_that_left(paced):
    bench = paced(Bench(ap1=[], ap2=[], ap3=[Life(interrupted_s=0.3)]))
    with pytest.raises(RunError, match="APs 1, 2 did not join and AP 3 did not come back within"):
        bench.run(5)


@pytest.mark.parametrize("wall_per_air", [SLOW_AIR, pytest.param(FAST_AIR, marks=slow)])
def test_an_absent_ap_and_an_absent_user_share_one_wait(paced, wall_per_air):
    def passes(message):
        return not (isinstance(message, Hello) and message.ap != 3)

    bench = paced(live.Bench(passes=passes, ue2=[]), wall_per_air).run(3)
    assert bench.said("waiting") == [
        "waiting up to 30 s for APs 1, 2",
        "waiting up to 30 s for user 2",
    ]
    first = bench.results[0]
    assert (first.frame.contents.contributors, first.frame.slot.users) == ((3,), (1,))
    assert_nmse(both(first.score.figures()), GOOD_DB)
    assert 0 < first.frame.time_s - WAIT_S / max(wall_per_air, 1) < 2


def test_users_that_never_come_are_named_and_the_aps_are_not_blamed(paced):
    with pytest.raises(RunError, match=r"no user has been there for 30 s; .*sdr\.run_ue"):
        paced(live.Bench(ue1=[], ue2=[])).run(1)


@slow
def test_users_that_go_unheard_are_not_given_up_while_aps_are_awaited(paced):
    def passes(message):
        return not isinstance(message, Hello) or message.ap == 1 or bench.air.time_s > 5

    unheard = ", ".join(
        f"{{node: {user}, kind: dead_antenna, side: tx, time_s: 0, duration_s: 5}}"
        for user in ("ue1", "ue2")
    )
    bench = paced(live.Bench(f"sim.faults=[{unheard}]", passes=passes), 1)
    assert bench.run(3).results[-1].frame.contents.contributors == ALL


@slow
def test_a_restart_of_the_cpus_radio_does_not_wait_for_an_absent_user_again(paced):
    slip = fault("cpu", "overflow", END_S + 1, "duration_s: 0.04")
    bench = live.Bench("sim.nodes.cpu.impairments.timestamps=false", slip, ue2=[])
    paced(bench).run(60)
    first_s, again_s = (event.time_s for event in bench.events if event.kind == "started")
    assert again_s - first_s < END_S


def test_a_calibration_goes_on_with_the_ap_that_it_has_and_names_the_other(tmp_path):
    testbed, ap, hub = small(tmp_path), Node("ap", 2), LocalHub()
    air = Air(testbed)

    def calibrate():
        with open_session(testbed, air.radio(CPU), hub, testbed.aps.ids) as session:
            assert air.time_s == pytest.approx(WAIT_S, abs=0.1)
            return next(session.run(["gain"]))

    verdicts = air.run(
        {
            CPU: calibrate,
            ap: lambda: serve_ap(testbed, CellFree(testbed), 2, air.radio(ap), hub.link()),
        }
    )
    assert [bool(verdict.file) for verdict in verdicts] == [True, False, True]
    assert "did not join; start `python -m sdr.run_ap --id 1`" in verdicts[1].problem


@slow
def test_one_ap_of_eight_is_enough_for_programs_with_no_options_but_their_ports(lab):
    lab.settings = lab.ports
    lab.air(), lab.ap(3).hear("waiting for the CPU")
    cpu = lab.cpu(options=["--json"])
    cpu.ends(0, "waiting up to 30 s for APs 1, 2, 4", "the sum starts with 1 of 8 APs")
    figures = json.loads(cpu.printed)
    assert (figures["frames"], figures["fewest_aps"]) == (100, 1)
    assert figures["nmse_matched_filter_db"] < -20
    assert_nmse(typical(read_run(cpu.run_folder).frames), -20)
