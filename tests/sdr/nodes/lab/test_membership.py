"""Nodes that come late, die, stall and return."""

import numpy as np
import pytest

from dsp.units import to_db
from sdr.errors import InputError, RunError
from tests.sdr.nodes.lab.bench import ALL, Bench, Life

BRIEF = "control.start_wait_s=0.2"


def test_nodes_start_in_any_order_and_the_cpu_says_whom_it_waits_for():
    log = Bench(cpu=[Life(start_s=0.1)], ap3=[Life(start_s=0.5)]).run(5)
    assert log.said("waiting") == ["waiting up to 30 s for AP 3"]
    assert log.story == [ALL]


def test_after_the_wait_the_cpu_starts_with_fewer_and_sounds_in_those_that_follow():
    log = Bench(BRIEF, ap2=[Life(start_s=0.5)], ap3=[Life(start_s=0.3)]).run(45)
    assert log.said("started") == ["the sum starts with 1 of 3 APs"]
    assert log.story == [(1,), (1, 3), ALL]
    log.assert_sound()


def test_with_fewer_than_min_aps_it_does_not_start_and_says_what_to_do():
    bench = Bench(BRIEF, "control.min_aps=3", ap3=[])
    with pytest.raises(RunError, match=r"AP 3 did not join within 0\.2 s.*run_ap.*min_aps"):
        bench.run(5)
    assert not bench.logs[0].results


@pytest.mark.parametrize("end", ["killed_s", "interrupted_s"])
def test_a_dead_ap_costs_no_frame_and_restarted_is_back_in_the_sum(end):
    bench = Bench(ap2=[Life(**{end: 0.3}), Life(start_s=0.5)])
    log = bench.run(75 if end == "killed_s" else 45)
    assert log.story == [ALL, (1, 3), ALL]
    log.assert_sound()
    assert len(log.said("left", 2)) == 1
    assert not log.said("refused")


def test_priors_scales_and_power_follow_those_that_are_there():
    log = Bench("access.frames_per_drop=0", "ota.scheme=robust", ap2=[Life(killed_s=0.3)]).run(20)
    before, after = log.results[0].frame.contents, log.results[-1].frame.contents
    np.testing.assert_allclose(after.total["gain"], before.total["gain"] * 2 / 3, rtol=1e-5)
    assert (after.scales["rows"] != before.scales["rows"]).all()
    assert (after.power_factors != before.power_factors).all()


def test_the_level_of_a_sum_is_that_of_the_aps_that_sent():
    late = "sim.faults=[{node: ap2, kind: late, time_s: 0.3}]"
    frames = [result.frame for result in Bench(late, "access.frames_per_drop=0").run(15).results]
    (at,) = [n for n, frame in enumerate(frames) if frame.contents.contributors != ALL]
    # Between adding in power and adding in amplitude.
    assert to_db(3 / 2) < frames[at - 1].snr_db - frames[at].snr_db < to_db(9 / 4)


@pytest.mark.parametrize("pause_s", [0.1, 0.3, 0.7], ids=["locked", "unlocked", "given up"])
def test_a_stopped_ap_is_left_out_and_is_back_soon_after_it_continues(pause_s):
    bench = Bench(ap2=[Life(stopped=(0.3, 0.3 + pause_s))])
    log = bench.run(round((0.35 + pause_s) / bench.period_s))
    assert log.story == [ALL, (1, 3), ALL]
    log.assert_sound()
    assert log.said("stalled", 2)


@pytest.mark.parametrize("pause_s", [0.15, 2.5])
def test_a_stopped_cpu_goes_on_and_does_not_blame_the_aps(pause_s):
    bench = Bench(BRIEF, cpu=[Life(stopped=(0.3, 0.3 + pause_s))])
    log = bench.run(20)
    assert log.story == [ALL, None, ALL]
    assert log.dropped < 10
    log.assert_sound()
    assert bench.sent(1, 0.3 + 4 * bench.period_s, 0.3 + pause_s) == 0


@pytest.mark.parametrize(
    ("end", "back_s"), [("killed_s", 0.4), ("killed_s", 1), ("interrupted_s", 1)]
)
def test_aps_fall_silent_when_the_cpu_goes_and_rejoin_when_it_returns(end, back_s):
    bench = Bench(cpu=[Life(**{end: 0.3}), Life(start_s=back_s)])
    log = bench.run(10)
    for ap in ALL:
        assert bench.sent(ap, 0, 0.3) > 3
        assert bench.sent(ap, 0.3 + bench.period_s, back_s) == 0
    assert log.story == [ALL]
    log.assert_sound()
    assert log.results[0].frame.time_s < 0.33, "as soon as after a first start"


def test_the_sum_pauses_while_all_radios_are_away():
    lives = {node: [Life(unplugged=(0.3, 2.5))] for node in ("cpu", "ap1", "ap2", "ap3")}
    log = Bench(BRIEF, **lives).run(20)
    assert log.story == [ALL, None, ALL]
    assert log.dropped < 10
    log.assert_sound()
    assert log.said("timeout")
    assert not log.said("overflow")


def test_an_ap_whose_radio_is_away_costs_no_frames():
    log = Bench(ap2=[Life(unplugged=(0.3, 0.6))]).run(50)
    assert log.story == [ALL, (1, 3), ALL]
    log.assert_sound()


def test_a_restart_of_the_cpus_radio_does_not_wait_for_a_dead_ap_again():
    bench = Bench(cpu=[Life(unplugged=(0.45, 0.5))], ap3=[Life(interrupted_s=0.3)])
    assert bench.run(25).story == [ALL, (1, 2), None, (1, 2)]
    assert bench.air.time_s < 1


def test_when_every_ap_is_gone_the_cpu_waits_and_then_says_so():
    lives = {f"ap{ap}": [Life(killed_s=0.3)] for ap in ALL}
    with pytest.raises(RunError, match="APs 1, 2, 3 did not come back"):
        Bench(BRIEF, **lives).run(100)


def test_aps_that_cannot_hear_the_beacon_are_named():
    dead = "sim.faults=[{node: cpu, kind: dead_antenna, time_s: 0}]"
    with pytest.raises(RunError, match="AP 1 cannot follow the beacon; check the antennas"):
        Bench("aps.count=1", dead).run(5)


def test_a_second_ap_with_the_same_id_is_refused_and_the_first_goes_on():
    second = Life(start_s=0.1, claims=2)
    bench = Bench(BRIEF, ap3=[second])
    assert bench.run(50).story == [(1, 2)]
    assert isinstance(second.error, InputError)
    assert "another AP 2 is running; stop it, or use another --id" in str(second.error)
    assert bench.sent(3) == 0


@pytest.mark.parametrize(
    ("life", "words"),
    [
        (Life(settings=["access.modulation=16qam"]), 'modulation is "16qam" at the AP but "qpsk"'),
        (Life(settings=["seed=2"]), "seed is 2 at the AP but 1 at the CPU"),
        (Life(settings=["frame.data_symbols=30"]), "frame.data_symbols is 30 at the AP but 20"),
        (Life(settings=["aps.count=9"], claims=9), "no AP 9; its ids run from 1 to 3"),
    ],
)
def test_an_ap_with_another_config_is_refused_with_the_difference(life, words):
    bench = Bench(BRIEF, ap3=[life])
    log = bench.run(3)
    assert words in str(life.error)
    assert words in log.said("refused")[0]
    assert log.story == [(1, 2)]
    assert bench.sent(3) == 0


def test_keys_that_concern_only_the_cpu_may_differ():
    assert Bench(ap3=[Life(settings=["receiver.detector=ml"])]).run(3).story == [ALL]
