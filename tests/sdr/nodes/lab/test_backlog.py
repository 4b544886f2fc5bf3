"""Blocks wait at the APs for their scales."""

import pytest
from msgspec.structs import replace

from sdr.control.messages import Status, UplinkGrant
from sdr.payloads.cellfree.derived_source import DerivedSource
from tests.sdr.nodes.lab.bench import ALL, Bench, Life


@pytest.mark.parametrize("scheme", ["capped", "robust"])
def test_an_ap_hears_one_frame_of_blocks_a_beacon_and_the_latency_counts_from_then(
    scheme, monkeypatch
):
    bench, heard_s, hear = Bench(f"ota.scheme={scheme}"), {}, DerivedSource._hear

    def spy(source, sequence, error_db):
        if source._ap == 1 and bench.air.time_s:
            heard_s[sequence] = bench.air.time_s
        return hear(source, sequence, error_db)

    monkeypatch.setattr(DerivedSource, "_hear", spy)
    frames = [result.frame for result in bench.run(12).results]
    # The CPU counts its time from its first beacon, which leaves within the air's first frame.
    for frame in frames:
        assert 0 < heard_s[frame.sequence] - (frame.time_s - frame.latency_s) < bench.period_s
        step_s = heard_s[frame.sequence + 1] - heard_s[frame.sequence]
        assert step_s == pytest.approx(bench.period_s, rel=0.01)
    assert bench.summary.figures()["latency_s"] == pytest.approx(frames[0].latency_s, abs=1e-6)


def test_lost_reports_delay_the_sums_once_and_cost_no_ap_its_place():
    def weather(ap, message, now_s):
        unlucky = isinstance(message, Status) and message.serial % 4 == 0
        return [] if ap == 2 and unlucky and now_s > 0.3 else [0]

    bench = Bench(weather=weather)
    log = bench.run(30)
    first, last = log.results[0].frame, log.results[-1].frame
    assert log.story == [ALL]
    # The CPU learns of the loss from the next status, and the one after that makes up for it.
    assert last.number - first.number == 29 + 2
    assert last.latency_s - first.latency_s == pytest.approx(2 * bench.period_s)


def test_an_ap_that_missed_a_change_of_the_cap_still_sends_with_the_others():
    def misinform(ap, message):
        if ap == 2 and isinstance(message, UplinkGrant) and message.allocation:
            return replace(message, allocation=replace(message.allocation, error_db=-50.0))
        return message

    bench = Bench("access.snr_db=25")
    bench.tamper = misinform
    log = bench.run(10)
    assert log.story == [ALL]
    log.assert_sound()


def test_blocks_that_only_a_dead_ap_heard_are_sent_again():
    log = Bench("aps.count=1", ap1=[Life(interrupted_s=0.3), Life(start_s=0.4)]).run(15)
    assert [result.frame.sequence for result in log.results] == list(range(15))
    assert log.sums[-1] == (1,) and log.dropped < 5
    assert max(result.frame.latency_s for result in log.results) < 0.1


def test_the_latency_falls_again_after_a_stall_and_that_costs_no_frame():
    log = Bench(ap2=[Life(stopped=(0.3, 0.4))]).run(160)
    latencies_s = [result.frame.latency_s for result in log.results]
    assert max(latencies_s) > 1.3 * latencies_s[0]
    assert latencies_s[-1] == pytest.approx(latencies_s[0])
    assert log.results[-1].frame.number - log.results[20].frame.number == 139


@pytest.mark.slow
def test_hundreds_of_fast_frames_may_wait_for_a_slow_network():
    fast = "radio.sample_rate_hz=20e6", "frame.longest_echo_s=1e-7", "control.latency_s=0.025"
    at_once = "frame.lead_in_s=0", "sim.impairments.settling_s=off"
    bench = Bench("aps.count=1", *fast, *at_once, weather=lambda *_: [0.024])
    log = bench.run(20)
    assert log.results[0].frame.latency_s > 256 * bench.period_s
    assert log.story == [(1,)]
