"""Each fault is injected alone into the simulated radios, and the verdict has to name it."""

from dataclasses import replace

import numpy as np
import pytest

from dsp.units import to_db
from sdr.monitoring.health.observer import Health
from sdr.monitoring.health.tally import clipping_error
from sdr.monitoring.health.verdict import named
from sdr.results import Event, Result
from tests.sdr.monitoring.health.runs import Player, fault, taped
from tests.sdr.nodes.lab.bench import Bench, Life

WHOLE = ("aps.count=8", "access.symbols_per_block=16", "frame.data_symbols=40")
LOW_POWER = ("ota.p_max_dbm=-38",)
DRIFT = (fault("ap2", "phase_drift", rate_deg_per_s=120),)
CLIPPING = ("ota.backoff_db=0", "aps.nodes.3.radio.tx_gain_db=49", "ota.max_penalty_db=60")
LATE = (fault("ap4", "late", time_s=0.22, duration_s=0.04),)
UNCALIBRATED = ("calibration.reciprocity=false",)

FAULTS = {
    "none": ((), "healthy", None, "all 4 APs"),
    "low power": (LOW_POWER, "noise", None, "ota.p_max_dbm"),
    "a drifting AP": (DRIFT, "drift", 2, "reference"),
    "a clipping AP": (CLIPPING, "clipping", 3, "tx_gain_db"),
    "late bursts": (LATE, "late", 4, "frame.turnaround_s"),
    "no calibration": (UNCALIBRATED, "calibration", None, "calibration.reciprocity"),
}
MORE_FAULTS = {
    "a far AP": (("sim.nodes.ap3.distance_m=400",), "weak", 3, "nearer"),
    "a far AP that stays in": (
        ("sim.nodes.ap3.distance_m=300", "ota.max_penalty_db=60"),
        "noise",
        3,
        "sets everyone's power",
    ),
    "a wandering AP": (("sim.nodes.ap1.impairments.drift_deg=100",), "drift", 1, "RMS"),
    "a drifting CPU": ((fault("cpu", "phase_drift", rate_deg_per_s=120),), "drift", None, "CPU's"),
    "a loud beacon": (("aps.nodes.2.radio.rx_gain_db=76",), "clipping", 2, "rx_gain_db"),
    "a loud sum": (
        (fault("cpu", "gain_step", time_s=0.2, gain_db=30, side="rx"),),
        "clipping",
        None,
        "cpu.radio.rx_gain_db",
    ),
    "late beacons": ((fault("cpu", "late", time_s=0.22, duration_s=0.03),), "late", None, "CPU"),
    "overflows": (
        (fault("cpu", "overflow", time_s=0.22, duration_s=0.03),),
        "dropped",
        None,
        "overflow; unload the host",
    ),
    "underflows": (
        (fault("ap2", "underflow", time_s=0.22),),
        "dropped",
        None,
        "what AP 2 sent is uncertain; check the APs' hosts",
    ),
    "an IQ image": (
        ("sim.nodes.ap4.impairments.tx_iq_image_dbc=-8",),
        "images",
        4,
        "airsum calibrate",
    ),
    "phase noise": (("sim.impairments.phase_noise_deg=5",), "distortion", None, "phase noise"),
    "the paper's scheme": (("ota.scheme=paper",), "scheme", None, "ota.scheme"),
}


def judged(tape, items=None):
    health = Health(tape.testbed)
    Player(health).play(items or tape.items).end()
    return health


def assert_named(tape, cause, ap, words):
    verdict = judged(tape).verdicts()[0]
    assert (verdict.cause, verdict.ap) == (cause, ap), verdict
    assert words in verdict.text
    assert ap is None or f"AP {ap}" in verdict.text


@pytest.mark.parametrize(
    "name", [*FAULTS, *(pytest.param(name, marks=pytest.mark.slow) for name in MORE_FAULTS)]
)
def test_the_verdict_names_the_cause_and_the_ap(name):
    settings, *expected = (FAULTS | MORE_FAULTS)[name]
    assert_named(taped(*settings), *expected)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 7))
@pytest.mark.parametrize("name", FAULTS)
def test_in_other_rooms(name, seed):
    settings, *expected = FAULTS[name]
    assert_named(taped.__wrapped__(*settings, f"seed={seed}", frames=30), *expected)


@pytest.mark.slow
@pytest.mark.parametrize("config", ["sim-b210", "sim-b210-free", "sim-pluto"])
def test_the_shipped_testbeds_are_healthy(config):
    assert_named(taped.__wrapped__(*WHOLE, config=config, frames=100), "healthy", None, "all 8")


@pytest.mark.slow
def test_clipping_that_backing_off_has_turned_into_noise_is_still_named():
    tape = taped.__wrapped__(*WHOLE, *CLIPPING, "ota.scheme=robust", frames=100)
    assert to_db(judged(tape).evidence().budget.total) < -20
    assert_named(tape, "clipping", 3, "tx_gain_db")


@pytest.mark.parametrize(
    ("settings", "largest"),
    [
        ((), "distortion"),
        (LOW_POWER, "noise"),
        (MORE_FAULTS["a wandering AP"][0], "phase"),
        (MORE_FAULTS["an IQ image"][0], "images"),
        (MORE_FAULTS["a loud beacon"][0], "clipping"),
    ],
)
def test_the_budget_adds_up_to_the_true_error(settings, largest):
    tape = taped(*settings)
    budget = judged(tape).evidence().budget
    errors = [r.score.matched_filter_error / r.score.matched_filter_energy for r in tape.results]
    assert to_db(budget.total) == pytest.approx(to_db(np.mean(errors)), abs=3)
    assert budget.largest == largest


def test_the_verdict_owes_nothing_to_the_truth():
    tape = taped(*DRIFT)
    unscored = [Result(item.frame) if isinstance(item, Result) else item for item in tape.items]
    assert judged(tape, unscored).verdicts() == judged(tape).verdicts()


def with_readings(results, ap=None, **values):
    for result in results:
        aps = [replace(r, **values) if ap in (None, r.ap) else r for r in result.frame.aps]
        yield replace(result, frame=replace(result.frame, aps=tuple(aps)))


def test_a_delay_costs_what_it_does_to_the_subcarriers():
    tape = taped()
    health = judged(tape, list(with_readings(tape.results, 3, delay_error_samples=0.25)))
    verdict = health.verdicts()[0]
    turns = np.exp(-2j * np.pi * 0.25 * np.r_[-98:-2, 3:99] / 256)
    one_of_four = np.mean(np.abs(turns - 1) ** 2) / 4
    share = np.mean([result.frame.contents.incoherent_share for result in tape.results])
    assert health.evidence().budget.terms["timing"] == pytest.approx(one_of_four * share, rel=0.05)
    assert (verdict.cause, verdict.ap) == ("timing", 3)


def test_an_ap_that_has_lost_the_shared_reference_is_named():
    tape = taped()
    verdict = judged(tape, list(with_readings(tape.results, 2, cfo_hz=-900.0))).verdicts()[0]
    assert (verdict.cause, verdict.ap) == ("drift", 2)
    assert "900 Hz" in verdict.text


@pytest.mark.parametrize("limit", [1.0, 2.0, 3.0])
def test_clipping_error_against_clipped_noise(limit):
    parts = np.random.default_rng(1).normal(size=(400_000, 2))
    share = np.mean((np.abs(parts) > limit).any(axis=1))
    error = np.mean((parts - parts.clip(-limit, limit)) ** 2)
    assert clipping_error(share) == pytest.approx(error, rel=0.15)


def test_trouble_that_has_passed_leaves_the_live_verdict_but_not_the_runs():
    health = Health(taped().testbed)
    player = Player(health).play(with_readings(taped().results, 4, late=True, state="silent"))
    assert health.verdicts()[0].cause == "late"
    player.play(taped().looped(800))
    assert health.verdicts()[0].cause == "healthy"
    player.end()
    assert health.verdicts()[0].cause == "late"


def test_a_killed_ap_is_named_within_a_fifth_of_a_second_of_air_time():
    bench = Bench(ap2=[Life(killed_s=0.6)])
    log, health = bench.run(45), Health(bench.testbed)
    for result in log.results:
        health.on_result(result)
        verdict = health.verdicts()[0]
        if result.frame.time_s < 0.55:
            assert verdict.cause == "healthy"
        elif result.frame.time_s > 0.8:
            assert (verdict.cause, verdict.ap) == ("missing", 2)
    assert verdict.cause == "missing"


def test_before_any_frame():
    health = Health(taped().testbed)
    player = Player(health).play([Event(0, "joined", ap, "") for ap in (1, 3)])
    assert health.verdicts()[0].text == "Starting: waiting for APs 2 and 4."
    player.end(complete=False)
    assert health.verdicts()[0].text == "No frames: APs 2 and 4 did not join."


def test_many_aps_are_named_briefly():
    assert named(range(64, 0, -1)) == "APs 1, 2, 3 and 61 more"
