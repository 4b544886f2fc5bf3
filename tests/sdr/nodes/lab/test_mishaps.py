"""Control messages that are lost, late, repeated or senseless, and radios that drop samples."""

import msgspec
import numpy as np
import pytest

from sdr.control.messages import DownlinkReport, Farewell, Status, ToCpu, UplinkGrant
from sdr.errors import RunError
from sdr.phy.roll_call import RollCall
from tests.sdr.control.samples import random_message
from tests.sdr.nodes.lab.bench import ALL, GOOD_DB, Bench, Life, storm


def longest_gap(log):
    return max(map(len, "".join(" " if aps else "x" for aps in log.sums).split(" ")))


def test_a_frame_scored_against_the_wrong_aps_would_be_noticed(monkeypatch):
    """What gives `GOOD_DB` its meaning: here AP 2 sends, but marks no subcarrier."""
    marks = RollCall.marks
    monkeypatch.setattr(RollCall, "marks", lambda self, ap: marks(self, ap) * (ap != 2))
    assert Bench().run(8).worst_db > GOOD_DB + 5


@pytest.mark.parametrize(
    "shares",
    [
        {"lost": 0.2},
        {"late": 0.2},
        {"lost": 0.25, "late": 0.25, "repeated": 0.5, "most_s": 0.6},
    ],
    ids=["lost", "late", "all"],
)
@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 10))]
)
def test_bad_weather_never_gets_a_wrong_sum_scored(shares, seed):
    log = Bench(weather=storm(seed, **shares)).run(60)
    log.assert_sound()
    assert longest_gap(log) < 10
    assert len(set(log.sums)) > 3, "the weather took APs out"
    for ap in ALL:
        assert sum(ap in aps for aps in log.sums[30:] if aps) >= 5, "none is lost for good"


def test_repeated_messages_cost_nothing():
    log = Bench(weather=storm(1, repeated=1, most_s=0.3)).run(30)
    assert log.story == [ALL]
    log.assert_sound()


@pytest.mark.parametrize("kind", [UplinkGrant, Status], ids=["grants", "reports"])
def test_a_cable_that_fails_one_way_takes_its_ap_out_for_that_long(kind):
    def weather(ap, message, now_s):
        return [] if ap == 2 and isinstance(message, kind) and 0.3 < now_s < 1 else [0]

    log = Bench(weather=weather).run(85)
    assert log.story == [ALL, (1, 3), ALL]
    log.assert_sound()


def test_a_farewell_from_the_last_cpu_does_not_make_an_ap_deny_its_bursts():
    def weather(ap, message, _):
        return [0.4] if ap == 2 and isinstance(message, Farewell) else [0]

    log = Bench(weather=weather, cpu=[Life(interrupted_s=0.1), Life()]).run(40)
    assert log.results[0].frame.time_s < 0.35 < 0.5 < log.results[-1].frame.time_s
    assert log.story == [ALL]
    log.assert_sound()


@pytest.mark.parametrize("delay_s", [0.07, 0.2])
def test_an_ap_whose_reports_always_come_late_costs_no_frame(delay_s):
    def weather(ap, message, now_s):
        return [delay_s if ap == 2 and isinstance(message, Status) and now_s > 0.3 else 0]

    log = Bench(weather=weather).run(45)
    assert not log.dropped
    if delay_s < 0.1:  # The backlog grows to cover that.
        assert log.sums[-10:] == [ALL] * 10
    else:
        assert log.story == [ALL, (1, 3)]
        assert "raise control.latency_s" in log.said("slow", 2)[0]


def test_a_slow_network_is_named_and_the_remedy_works():
    def weather(*_):
        return [0.07]

    with pytest.raises(RunError, match=r"raise control\.latency_s"):
        Bench("aps.count=1", weather=weather).run(10)
    assert Bench("aps.count=1", "control.latency_s=0.07", weather=weather).run(10).story == [(1,)]


@pytest.mark.parametrize("seed", [1, 9])
def test_well_formed_nonsense_from_a_member_or_a_stranger_is_ignored(seed):
    bench, rng = Bench(), np.random.default_rng(seed)

    def babble(ap, message):
        if ap == 2 and isinstance(message, Status):
            for _ in range(5):
                nonsense = random_message(Status, rng)
                misshapen = DownlinkReport(np.ones((2, 2), complex))
                nonsense = msgspec.structs.replace(
                    nonsense, session=message.session, downlink=misshapen
                )
                bench.ports[b"cpu"].deliver((b"2", nonsense))
                bench.ports[b"cpu"].deliver((b"stranger", random_message(ToCpu, rng)))
        return message

    bench.tamper = babble
    log = bench.run(15)
    assert log.story == [ALL]
    log.assert_sound()


@pytest.mark.parametrize(
    ("node", "kind", "touched"),
    [
        ("ap2", "late", (1, 3)),
        ("ap2", "underflow", None),
        ("ap2", "overflow", (1, 3)),
        ("cpu", "late", None),
        ("cpu", "underflow", None),
        ("cpu", "overflow", None),
    ],
)
def test_a_radios_fault_costs_only_the_frames_that_it_touches(node, kind, touched):
    period_s = Bench().period_s
    lasts = f"duration_s: {period_s}" if kind == "overflow" else "duration_s: null"
    once = f"{{node: {node}, kind: {kind}, time_s: 0.295, {lasts}}}"
    long = f"{{node: {node}, kind: {kind}, time_s: 0.4, duration_s: {4 * period_s}}}"
    log = Bench(f"sim.faults=[{once}, {long}]").run(24)
    assert log.story == [ALL, touched, ALL, touched, ALL]
    # A span of n periods touches n or n + 1 bursts or windows. While an AP misses beacons it
    # reports no new blocks, so the CPU may spend one of them waiting.
    assert 1 + 3 <= log.sums.count(touched) <= 1 + 5 + (kind == "overflow")
    log.assert_sound()


def test_an_underflow_without_timestamps_also_costs_the_frames_until_it_is_reported():
    fault = "sim.faults=[{node: ap2, kind: underflow, time_s: 0.28}]"
    log = Bench("sim.nodes.ap2.impairments.timestamps=false", fault).run(24)
    reasons = [result.frame.dropped for result in log.results if result.frame.dropped]
    assert 2 <= len(reasons) <= 4
    assert set(reasons) == {"AP 2 may have sent at the wrong time"}


def test_the_sum_stays_good_while_frames_wait_for_a_killed_ap_without_timestamps():
    log = Bench("sim.impairments.timestamps=false", ap2=[Life(killed_s=0.3)]).run(100)
    assert log.story == [ALL, (1, 3)]
    log.assert_sound()
