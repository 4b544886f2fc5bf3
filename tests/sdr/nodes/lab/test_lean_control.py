"""What control costs, and what a lost AP costs."""

from collections import Counter

import numpy as np
import pytest
from msgspec.structs import replace

from sdr.control.codec import encode
from sdr.control.messages import GroundTruth, Status, Trim, UplinkGrant
from sdr.nodes.ap.node import AccessPoint
from sdr.nodes.cpu import contributors
from tests.sdr.nodes.lab.bench import ALL, GOOD_DB, Bench, Life
from tests.sdr.nodes.ue.bench import Bench as UserBench
from tests.sdr.nodes.uplink.runs import Run

STILL = "access.frames_per_drop=25"
# Both users stand beside AP 2, so the scales count on it.
BESIDE_AP_2 = (
    "access.ap_positions_m=[[-90, 0], [0, 0], [90, 0]]",
    "access.user_positions_m=[[1, 1], [-1, 2]]",
    "ota.scheme=robust",
)


def test_users_that_stay_put_cost_each_ap_under_40_kbps():
    figures = Run("sim-b210", STILL, frames=52).summary.figures()
    assert 10e3 < figures["control_bps"] / 8 < 40e3
    assert (figures["scoring_bps"], figures["fewest_aps"], figures["frames_dropped"]) == (0, 8, 0)
    assert figures["nmse_matched_filter_db"] < -30


def test_the_rates_count_every_byte_that_any_node_is_sent_or_sends():
    seen = []

    def note(message):
        seen.append((bench.air.time_s, isinstance(message, GroundTruth), len(encode(b"", message))))
        return True

    bench = UserBench(passes=note)
    figures = bench.run(40).summary.figures()
    # The first sum is scheduled a few frames before it ends, and all these frames are alike.
    first_s, last_s = (bench.results[end].frame.time_s for end in (0, -1))
    for name, scoring in (("control_bps", False), ("scoring_bps", True)):
        octets = sum(n for at_s, kind, n in seen if kind == scoring and first_s <= at_s < last_s)
        assert figures[name] == pytest.approx(8 * octets / (last_s - first_s), rel=0.15)


def test_the_cpu_hears_from_as_many_aps_a_frame_however_many_there_are():
    bench, heard = Bench("aps.count=32", "access.ap_ring_m=40"), Counter()

    def count(_, message):
        heard[round(bench.air.time_s / bench.period_s)] += isinstance(message, Status)
        return message

    bench.tamper = count
    log = bench.run(16)
    assert log.story == [tuple(range(1, 33))] and log.worst_db < GOOD_DB
    frames = [result.frame.number for result in log.results[4:]]
    assert frames == list(range(frames[0], frames[-1] + 1))
    assert np.mean([heard[frame] for frame in frames[:-2]]) <= 8 + 4  # turns, and probes


@pytest.mark.parametrize("killed_s", [0.33, 0.337, 0.344])
def test_a_killed_ap_on_which_the_scales_counted_costs_one_frame(killed_s):
    log = Bench(*BESIDE_AP_2, ap2=[Life(killed_s=killed_s)]).run(14)
    assert log.story == [ALL, None, (1, 3)] and log.dropped == 1
    assert [result.frame.sequence for result in log.results] == list(range(14))
    assert log.said("rescaled", 2) and log.worst_db < GOOD_DB


def test_a_late_burst_of_that_ap_costs_its_frame_which_would_have_been_poor(monkeypatch):
    late = "sim.faults=[{node: ap2, kind: late, time_s: 0.31}]"
    log = Bench(*BESIDE_AP_2, late).run(8)
    assert log.story == [ALL, None, ALL] and log.dropped == 1 and log.worst_db < GOOD_DB
    assert np.diff([result.frame.number for result in log.results]).max() == 1
    (reason,) = [result.frame.dropped for result in log.results if result.frame.dropped]
    assert reason == "the scales counted on AP 2, which sent nothing"
    monkeypatch.setattr(contributors, "_SPOILT", 1e9)
    assert Bench(*BESIDE_AP_2, late).run(8).worst_db > GOOD_DB


def test_a_burst_that_breaks_off_is_seen_though_its_ap_never_says_so():
    bench = Bench("sim.faults=[{node: ap2, kind: underflow, time_s: 0.31}]")
    bench.tamper = lambda _, m: replace(m, tx_reports=()) if isinstance(m, Status) else m
    log = bench.run(8)
    assert log.story == [ALL, None, ALL] and log.dropped == 1


def test_an_ap_that_missed_a_standing_allocation_is_silent_until_it_has_asked_for_it():
    lost = []

    def weather(ap, message, _):
        if ap == 2 and isinstance(message, UplinkGrant) and message.allocation and not lost:
            lost.append(message)
            return []
        return [0]

    log = Bench("access.frames_per_drop=0", "ota.scheme=robust", weather=weather).run(12)
    assert log.story == [(1, 3), ALL] and log.sums.count((1, 3)) <= 4
    assert log.worst_db < GOOD_DB


def test_a_lost_trim_is_sent_again():
    def weather(ap, message, now_s):
        return [] if isinstance(message, Trim) and 0.3 < now_s < 0.5 else [0]

    jump = "sim.faults=[{node: ap2, kind: phase_jump, side: tx, phase_deg: 60, time_s: 0.32}]"
    log = Bench(jump, weather=weather).run(30)
    nmses_db = [result.score.nmse_matched_filter_db for result in log.results]
    assert min(nmses_db[8:14]) > GOOD_DB > max(nmses_db[-5:])


def test_an_ap_that_sends_but_is_not_heard_is_sounded_again_and_named():
    dead = "sim.faults=[{node: ap2, kind: dead_antenna, side: tx, time_s: 0.3}]"
    log = Bench(dead).run(30)
    assert log.story == [ALL, (1, 3)]
    assert "check its antennas" in log.said("unheard", 2)[0]
    assert not log.said("silent")


def test_a_frame_is_dropped_if_one_user_alone_is_lost_in_it():
    places = (
        "access.ap_positions_m=[[-90, 0], [0, 0], [90, 0]]",
        "access.user_positions_m=[[1, 1], [-89, 2]]",
    )
    late = "sim.faults=[{node: ap2, kind: late, time_s: 0.31}]"
    log = Bench(*places, "access.snr_db=20", "ota.p_max_dbm=-35", late).run(8)
    assert log.story == [ALL, None, ALL]


@pytest.mark.parametrize("seed", [2, 3])
def test_a_loud_neighbour_never_gets_a_frame_scored_with_an_ap_that_sent_nothing(seed, monkeypatch):
    sent, transmit = set(), AccessPoint._transmit

    def spy(ap, session, frame, *arguments):
        sent.add((ap._node.id, frame))
        return transmit(ap, session, frame, *arguments)

    monkeypatch.setattr(AccessPoint, "_transmit", spy)
    log = Bench(f"seed={seed}", "sim.wifi.duty=0.3", "sim.wifi.level_dbm=-55").run(40)
    frames = [result.frame for result in log.results]
    assert "interference hid the roll call" in {frame.dropped for frame in frames}
    for frame in filter(lambda frame: frame.contents, frames):
        assert all((ap, frame.number) in sent for ap in frame.contents.contributors)


def test_live_users_lose_no_slot_to_a_sum_that_is_sent_again():
    strong = "ota.scheme=robust", "ota.p_max_dbm=-32", "aps.nodes={2: {antennas: 16}}"
    late = "sim.faults=[{node: ap2, kind: late, time_s: 1.75, duration_s: 0.15}]"
    bench = UserBench(*strong, late, "control.latency_s=0.1").run(40)
    assert bench.said("rescaled") and bench.summary.frames_dropped == 1
    steps = np.diff([result.frame.slot.number for result in bench.results])
    at = next(n for n, result in enumerate(bench.results) if result.frame.dropped)
    assert (steps[: at + 6] == 1).all()
