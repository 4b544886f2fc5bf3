"""Whole runs in which people move, a neighbour sends, or an amplifier compresses."""

import numpy as np
import pytest

from tests.nmse import assert_nmse, both
from tests.sdr.nodes.uplink.runs import Run
from tests.sdr.nodes.uplink.test_coherence import fault

ROUTINE = {"joined", "sounded", "started"}
FEW = ("aps.count=3", "frame.data_symbols=20")
WALKING = ("sim.doppler_hz=8", "sim.moving_db=-10")
LOUD = "ota.p_max_dbm=10"
slow = pytest.mark.slow


def median_frame(run, first=0):
    """A few fades set a moving run's own NMSE, and which ones come depends on the rounding."""
    return np.median([both(score.figures()) for score in run.scores[first:] if score], axis=0)


def troubles(run):
    return {event.kind for event in run.events} - ROUTINE


@pytest.mark.parametrize(
    ("config", "room", "limit_db"),
    [
        ("sim-b210", ("sim.doppler_hz=2",), -21),
        pytest.param("sim-b210", ("sim.doppler_hz=0.5",), -26, marks=slow),
        pytest.param("sim-b210", WALKING, -16, marks=slow),
        pytest.param("sim-b210-free", ("sim.doppler_hz=2",), -18, marks=slow),
    ],
    ids=["2 Hz", "0.5 Hz", "walking", "free"],
)
def test_motion_costs_no_ap_its_place_and_raises_no_alarm(config, room, limit_db):
    run = Run(config, *room, frames=50)
    assert max(run.nmses_db) < limit_db
    assert_nmse(median_frame(run), limit_db)
    assert (run.summary.fewest_aps, troubles(run)) == (8, set())


def test_holding_the_channel_is_far_worse_and_the_verdict_says_so():
    predicted = Run("sim-b210", *FEW, "sim.doppler_hz=3", frames=30)
    held = Run("sim-b210", *FEW, "sim.doppler_hz=3", "ota.prediction=false", frames=30)
    assert predicted.nmse_db < held.nmse_db - 10
    assert held.summary.verdict.cause == "motion"
    assert "ota.prediction" in held.summary.verdict.text
    spreads_hz = [ap.doppler_hz for _, aps in predicted.frames for ap in aps]
    assert np.median(spreads_hz) == pytest.approx(3 / 2**0.5, rel=0.25)


@slow
@pytest.mark.parametrize("config", ["sim-b210", "sim-b210-free"])
def test_motion_too_fast_to_follow_is_named_and_causes_no_resounding(config):
    run = Run(config, "aps.count=3", "sim.doppler_hz=20", frames=50)
    assert run.summary.verdict.cause == "motion"
    assert "frame.data_symbols" in run.summary.verdict.text
    assert (run.summary.fewest_aps, run.named("resounding")) == (3, set())


@slow
@pytest.mark.parametrize(
    ("kind", "more", "event"),
    [
        ("phase_jump", {"phase_deg": 90}, "phase jump"),
        ("phase_jump", {"phase_deg": 90, "antenna": 1}, "resounding"),
        ("phase_drift", {"rate_deg_per_s": 200}, "drifting"),
        ("new_channel", {}, "channel changed"),
    ],
)
def test_a_fault_is_still_found_and_mended_while_people_walk(kind, more, event):
    run = Run("sim-b210", *FEW, *WALKING, fault("ap2", kind, **more), frames=90)
    assert run.named(event) == {2}
    assert {each.ap for each in run.events if each.kind not in ROUTINE} == {2}
    assert max(median_frame(run, 70)) < -20


@pytest.mark.parametrize(
    "room",
    [
        ("sim.doppler_hz=0.2",),
        pytest.param(("sim.doppler_hz=2",), marks=slow),
        pytest.param(WALKING, marks=slow),
    ],
    ids=["0.2 Hz", "2 Hz", "walking"],
)
def test_a_dead_antenna_does_not_pass_for_a_fade(room):
    run = Run("sim-b210", *FEW, *room, fault("ap1", "dead_antenna", antenna=1), frames=90)
    assert {aps[0].state for _, aps in run.frames[65:]} == {"left out"}
    assert max(median_frame(run, 65)) < -20


@slow
@pytest.mark.parametrize("seed", [7, 9, 11])
def test_a_lucky_frame_does_not_let_a_dead_antenna_back_in(seed):
    """With these seeds, its need for power dips within bounds for a few frames."""
    dead = fault("ap1", "dead_antenna", antenna=1)
    run = Run("sim-b210", *FEW, *WALKING, dead, frames=90, seed=seed)
    assert {aps[0].state for _, aps in run.frames[35:]} == {"left out"}


@slow
@pytest.mark.parametrize("room", [(), WALKING], ids=["still", "walking"])
def test_an_ap_whose_antenna_is_mended_comes_back(room):
    """With this seed, the calibration made without the antenna would keep the AP out for good."""
    dead = fault("ap1", "dead_antenna", antenna=1, duration_s=0.3)
    run = Run("sim-b210", *FEW, *room, dead, frames=110, seed=2)
    assert run.named("left out") == {1}
    assert {aps[0].state for _, aps in run.frames[70:]} == {"in sum"}
    assert max(median_frame(run, 70)) < -20


def test_long_echoes_in_a_still_room_do_not_pass_for_motion():
    run = Run("sim-b210", "aps.count=2", "frame.longest_echo_s=30e-6", frames=30)
    assert_nmse(run.nmses_db, -27)


def test_a_beacon_that_was_hit_spoils_no_later_burst():
    room = "aps.count=1", "frame.data_symbols=20", "sim.doppler_hz=2"
    quiet = Run("sim-b210", *room, frames=60)
    run = Run("sim-b210", *room, "sim.wifi.duty=0.1", "sim.wifi.level_dbm=-68", frames=60)
    readings = [[aps[0] for _, aps in each.frames] for each in (quiet, run)]
    assert not any(ap.beacon_hit for ap in readings[0])
    assert 3 <= sum(ap.beacon_hit for ap in readings[1]) <= 20
    before, after = (
        np.mean([10 ** (ap.leakage_db / 10) for ap in aps if ap.probed]) for aps in readings
    )
    assert after < 3 * before
    assert troubles(run) == set()


def test_frames_that_a_neighbour_costs_are_not_blamed_on_the_hosts():
    run = Run("sim-b210", *FEW, "sim.wifi.duty=0.1", "sim.wifi.level_dbm=-45", frames=40)
    assert run.summary.frames_dropped > 0
    causes = {verdict.cause for verdict in run.health.verdicts()}
    assert causes - {"clipping"} == {"interference"}  # So loud a burst also overloads receivers.


def test_a_loud_neighbour_is_named():
    run = Run("sim-b210", *FEW, "sim.wifi.duty=0.1", "sim.wifi.level_dbm=-60", frames=30)
    assert run.summary.verdict.cause == "interference"
    assert "radio.frequency_hz" in run.summary.verdict.text


@pytest.mark.parametrize("config", ["sim-b210", pytest.param("sim-pluto", marks=slow)])
def test_the_default_back_off_keeps_the_amplifiers_linear_at_their_highest_gain(config):
    run = Run(config, *FEW, "ota.p_max_dbm=30", frames=20)
    linear = Run(config, *FEW, "ota.p_max_dbm=30", "sim.impairments.saturation_db=off", frames=20)
    assert run.nmse_db < linear.nmse_db + 0.5
    assert troubles(run) == set()


@pytest.mark.parametrize(("node", "ap"), [("ap2", 2), ("cpu", None)])
def test_an_amplifier_that_compresses_is_named_and_backed_off(node, ap):
    run = Run("sim-b210", *FEW, LOUD, f"sim.nodes.{node}.impairments.saturation_db=-15", frames=50)
    assert run.named("compression") == {ap}
    assert (run.summary.verdict.cause, run.summary.verdict.ap) == ("compression", ap)
    assert "ota.p_max_dbm" in run.summary.verdict.text
    assert_nmse(both(run.over(40).figures()), -26)


@slow
def test_the_office_carries_coded_qpsk():
    run = Run("sim-office", "access.snr_db=10", "access.code_rate=1/2", frames=120)
    assert run.score.figures()["ber"] < 1e-4
    assert run.summary.frames_dropped < 0.05 * 120
    assert max(run.nmses_db) < -16
    assert_nmse(median_frame(run), -18)
    assert not troubles(run) & {"resounding", "left out", "drifting", "lost lock"}
