"""The real nodes on simulated B210s."""

import math

import numpy as np
import pytest
from scipy.special import erfc

from sdr.config import load_config
from sdr.control.messages import AccessGrant, GroundTruth, UplinkGrant, UserStatus
from sdr.errors import InputError, RunError
from sdr.payloads.cellfree.file_transfer.outgoing import OutgoingFile
from sdr.payloads.cellfree.payload import CellFree
from sim_backend.simulation import simulate
from tests.nmse import assert_nmse, both
from tests.sdr.nodes.ue.bench import CODED, Bench, Life

CONTENT = np.random.default_rng(1).bytes(500)


def check_against_wired(figures):
    assert_nmse(both(figures), -23)
    assert figures["ser_wired"] * figures["symbols"] > 100
    assert figures["ser"] <= 1.5 * figures["ser_wired"] < 0.02
    assert figures["frames_dropped"] == 0


def test_four_users_on_sim_b210_come_near_a_wired_fronthaul():
    figures = simulate(load_config("sim-b210", ["access.source=live"]), 20).figures()
    assert figures["symbols"] == 20 * 192 * 4 * 16
    check_against_wired(figures)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed"), [("sim-b210", 4), ("sim-b210-free", 1)])
def test_so_do_they_in_another_room_and_on_free_clocks(name, seed):
    check_against_wired(simulate(load_config(name, ["access.source=live"], seed), 40).figures())


@pytest.mark.parametrize(
    "settings",
    [
        ["sim.impairments.latency_samples=57"],
        ["sim.impairments.latency_samples=160", "sim.nodes.ue1.distance_m=100"],
        ["radio.clock=internal", "sim.nodes.ue1.impairments.clock_error_ppm=-2"],
    ],
)
def test_one_user_errs_as_theory_says_whatever_its_distance_latency_and_clock(settings):
    """So the APs hear it at access.snr_db, and nothing is lost to its offsets."""
    bench = Bench("access.users=1", "access.snr_db=-2", *settings).run(15)
    snr, share = 10**-0.2, CellFree(bench.testbed).access.error_share
    combined = 6 * snr / (1 + share + share / snr)  # six antennas, with estimated channels
    per_axis = erfc(math.sqrt(combined / 2)) / 2
    assert bench.summary.figures()["ser_wired"] == pytest.approx(1 - (1 - per_axis) ** 2, rel=0.2)


@pytest.mark.parametrize("how", ["killed", "dead antenna"])
def test_a_user_that_vanishes_does_not_harm_the_other(how):
    if how == "killed":
        bench, kind = Bench("access.snr_db=0", ue2=[Life(killed_s=1.3)]), "user left"
    else:
        fault = "sim.faults=[{node: ue2, time_s: 1.3, kind: dead_antenna, side: tx}]"
        bench, kind = Bench("access.snr_db=0", fault), "user unheard"
    bench.run(45)
    assert bench.said(kind)[0].startswith("user 2 ")
    assert {event.user for event in bench.events if event.kind == kind} == {2}
    assert [bench.results[end].frame.slot.users for end in (0, -1)] == [(1, 2), (1,)]
    assert all(1 in result.frame.slot.users for result in bench.results)
    assert np.diff([result.frame.number for result in bench.results]).max() == 1
    assert bench.ser(1, from_s=1.3) <= bench.ser(1, to_s=1.3) < 0.05
    assert_nmse(max(result.score.nmse_matched_filter_db for result in bench.results), -23)


def test_a_user_that_starts_late_is_brought_in_without_a_ripple():
    bench = Bench("control.start_wait_s=0.1", ue2=[Life(start_s=1.8)]).run(45)
    assert [bench.results[end].frame.slot.users for end in (0, -1)] == [(1,), (1, 2)]
    assert bench.summary.figures()["ser"] < 1e-3
    assert_nmse(max(result.score.nmse_matched_filter_db for result in bench.results), -23)


def test_a_user_whose_latency_moves_is_ranged_again():
    slip = "sim.faults=[{node: ue2, time_s: 1.1, kind: overflow, duration_s: 0.04}]"
    bench = Bench("sim.nodes.ue2.impairments.timestamps=false", slip).run(40)
    assert bench.said("user heard").count("the APs hear user 2") == 2
    assert bench.results[-1].frame.slot.users == (1, 2)
    assert bench.summary.figures()["ser"] < 1e-3


def test_users_keep_their_limit_and_fall_silent_with_the_cpu():
    bench = Bench("access.snr_db=90").run(3, linger_s=0.6)
    assert "short of access.snr_db" in bench.said("user weak")[0]
    _, times_s, powers_dbm = np.transpose(bench.bursts)
    assert times_s.max() <= bench.ended_s
    assert powers_dbm.max() == pytest.approx(bench.testbed.ota.p_max_dbm, abs=0.3)


def test_a_user_without_grants_never_transmits():
    bench = Bench(
        "control.start_wait_s=0.2", passes=lambda message: not isinstance(message, UplinkGrant)
    )
    with pytest.raises(RunError):
        bench.run(1)
    assert bench.bursts == []


def test_with_no_users_the_cpu_says_how_to_start_them():
    bench = Bench("control.start_wait_s=0.4", ue1=[], ue2=[])
    with pytest.raises(RunError, match=r"start each with `python -m sdr.run_ue --id N`"):
        bench.run(1)


@pytest.mark.parametrize(
    ("life", "reason"),
    [
        (Life(settings=["access.snr_db=1"]), "access.snr_db is 1.0 at the user but 6.0 at the CPU"),
        (Life(settings=["access.users=3"], claims=3), "access.users is 3 at the user but 2"),
        (Life(start_s=0.1, claims=1), "another user 1 is running"),
    ],
)
def test_a_user_that_does_not_fit_is_refused(life, reason):
    bench = Bench("control.start_wait_s=0.1", ue2=[life]).run(2)
    assert isinstance(life.error, InputError)
    assert reason in str(life.error)
    assert {user for user, *_ in bench.bursts} == {1}


def test_a_restarted_user_is_not_taken_for_the_duplicate_that_was_just_refused():
    duplicate, again = Life(start_s=0.3, claims=1), Life(start_s=1.3)
    bench = Bench("control.start_wait_s=2", ue1=[Life(killed_s=1.2), again], ue2=[duplicate]).run(3)
    assert "another user 1 is running" in str(duplicate.error)
    assert again.error is None
    assert bench.said("user joined") == ["user 1 has joined"] * 2


def test_scoring_is_apart_from_the_receiver():
    copies = []

    def count(message):
        copies.extend([message.slot] if isinstance(message, GroundTruth) else [])
        return True

    full = Bench("access.snr_db=0").run(6)
    some = Bench("access.snr_db=0", "access.score_every=3", passes=count).run(6)
    assert [bool(result.score.symbols) for result in some.results] == [True, False, False] * 2
    assert all((slot - copies[0]) % 3 == 0 for slot in copies)
    for one, other in zip(full.results, some.results, strict=True):
        assert np.array_equal(one.decisions.symbols, other.decisions.symbols)


def test_files_arrive_by_air_alone_though_frames_and_messages_are_lost():
    rng = np.random.default_rng(2)

    def lossy(message):
        assert not isinstance(message, GroundTruth)
        return not (isinstance(message, AccessGrant | UserStatus) and rng.random() < 0.1)

    lives = [
        Life(outgoing=OutgoingFile("a", CONTENT)),
        Life(outgoing=OutgoingFile("b", bytes(300))),
    ]
    faults = "sim.faults=[{node: cpu, time_s: 1.3, kind: overflow, duration_s: 0.1}]"
    bench = Bench(
        *CODED, "access.score_every=0", faults, passes=lossy, ue1=lives[:1], ue2=lives[1:]
    )
    bench.run(50, linger_s=0.1)
    assert bench.summary.frames_dropped > 0
    files = {file.user: file.content() for file in bench.summary.files if file.is_whole()}
    assert files == {1: CONTENT, 2: bytes(300)}
    assert [life.returned for life in lives] == [True, True]


def test_a_restarted_user_goes_on_with_its_file_and_an_unfinished_one_says_so():
    again = [
        Life(killed_s=1.25, outgoing=OutgoingFile("a", CONTENT)),
        Life(1.3, outgoing=OutgoingFile("a", CONTENT)),
    ]
    long = Life(outgoing=OutgoingFile("long", CONTENT * 9))
    bench = Bench(*CODED, ue1=again, ue2=[long]).run(66, linger_s=0.1)
    first, second = sorted(bench.summary.files, key=lambda file: file.user)
    assert (first.content(), again[1].returned) == (CONTENT, True)
    assert second.missing() == [(66, 155)]
    assert "66 of the 156 packets of long; give it more --frames" in str(long.error)
