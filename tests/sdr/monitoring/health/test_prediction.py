"""What the CPU predicts of the users' errors, against what the scoring then counts."""

import json
from dataclasses import replace

import numpy as np
import pytest

from dsp.fading import complex_normal
from sdr.results import Result
from sdr.runs import read_run
from tests.sdr.monitoring.health.runs import Player, taped
from tests.sdr.monitoring.health.test_verdict import judged
from tests.sdr.runs.small import SETS, airsum

ROBUST, HIGH = "ota.scheme=robust", "access.snr_db=20"
CODED = "access.code_rate=3/4", "access.code_length=648", "access.modulation=64qam"
FINE = "access.snr_db=22", "access.modulation=64qam"
ALONE = "aps.count=1", "aps.antennas=1", "access.users=1", "access.snr_db=60"
CASES = {
    "capped": ((), "healthy", ""),
    "noisy users": ((ROBUST, "access.snr_db=-10"), "healthy", ""),
    "robust": ((ROBUST, HIGH), "scheme", "ota.scheme=capped"),
    "robust with ml": ((ROBUST, HIGH, "receiver.detector=ml"), "scheme", "ota.scheme=capped"),
    "balanced": (("ota.scheme=balanced", HIGH), "scheme", "ota.scheme=capped"),
    "64-QAM": (("access.snr_db=30", "access.modulation=64qam"), "fronthaul", "access.code_rate"),
    "64-QAM without layers": (FINE, "fronthaul", "ota.layers=3"),
    "64-QAM with them": ((*FINE, "ota.layers=3"), "healthy", "dB in each layer"),
    "a high cap": ((HIGH, "ota.snr_cap_db=70"), "fronthaul", "ota.snr_cap_db=null"),
    "one user": ((ROBUST, HIGH, "access.users=1"), "scheme", "ota.scheme=capped"),
    "no errors": ((HIGH, "access.users=1"), "healthy", ""),
    "too many users": (("access.users=6", "aps.count=2"), "healthy", ""),
    "one user too many": (
        (ROBUST, "access.snr_db=30", "access.users=9"),
        "scheme",
        "ota.scheme",
    ),
    "fades": ((ROBUST, *ALONE), "scheme", "ota.scheme=capped"),
    "low power": ((HIGH, "access.modulation=16qam", "ota.p_max_dbm=-27"), "fronthaul", "p_max_dbm"),
    "a shared pilot": ((HIGH, "access.csi=ls", "access.pilot_length=2"), "healthy", ""),
    "a code that fails": ((*CODED, ROBUST, HIGH), "scheme", "codewords"),
    "a code that fails on a wire": ((*CODED, "access.snr_db=3"), "healthy", ""),
    "a code that holds": (("access.code_rate=1/2", HIGH), "healthy", ""),
}


def score_of(tape):
    return Player().play(tape.results).summary.score


@pytest.mark.parametrize("name", CASES)
def test_healthy_means_that_a_wire_would_have_most_of_the_errors(name):
    settings, cause, remedy = CASES[name]
    tape = taped(*settings)
    verdict, score = judged(tape).verdicts()[0], score_of(tape)
    air, wired = score.symbol_errors, score.symbol_errors_wired
    if score.bits:
        air, wired = score.bit_errors, score.bit_errors_wired
    assert (air <= 2 * wired) == (cause == "healthy")
    assert verdict.cause == cause and remedy in verdict.text, verdict


@pytest.mark.parametrize(
    "name", ["capped", "noisy users", "robust", "robust with ml", "64-QAM", "64-QAM with them"]
)
def test_the_predicted_rates_are_near_those_counted_and_owe_nothing_to_the_score(name):
    tape = taped(*CASES[name][0])
    blind = [replace(i, score=None) if isinstance(i, Result) else i for i in tape.items]
    predicted, counted = judged(tape, blind).evidence().frames, score_of(tape).figures()
    assert 0.6 < predicted.error_rate / counted["ser"] < 1.6
    assert predicted.error_rate_wired == pytest.approx(counted["ser_wired"], rel=0.3, abs=1e-3)


def test_a_broken_sum_gets_no_advice_about_the_users():
    verdicts = judged(taped("calibration.reciprocity=false")).verdicts()
    assert verdicts[0].cause == "calibration"
    assert not {"fronthaul", "scheme"} & {verdict.cause for verdict in verdicts}


@pytest.mark.parametrize(("amplitude", "cause"), [(0, "healthy"), (0.02, "fronthaul")])
def test_a_shadowed_user_is_held_against_the_fronthaul_and_a_blocked_one_is_not(
    amplitude, cause, tmp_path
):
    channels = complex_normal(np.random.default_rng(0), (400, 4, 2, 4))
    channels[::5, :, :, 1] *= amplitude
    np.save(tmp_path / "h.npy", channels)
    settings = "access.source=file", f"access.path={tmp_path / 'h.npy'}", "access.snr_db=40"
    tape = taped.__wrapped__(*settings)
    figures = score_of(tape).figures()
    assert figures["ser"] > 0.02 and (figures["ser_wired"] > 0.02) == (cause == "healthy")
    assert judged(tape).verdicts()[0].cause == cause


def test_the_verdict_and_a_difference_of_detectors_are_printed_and_stored(tmp_path):
    settings = "access.snr_db=30", "access.modulation=64qam", ROBUST, "receiver.feedback_passes=2"
    run = "run", *SETS, *(f"--set={each}" for each in settings), "--frames=8"
    printed = json.loads(airsum(*run, "--json", "--record", "--out", tmp_path).stdout)
    verdict = printed["verdict"]
    assert verdict["healthy"] is False and "ota.scheme=capped" in verdict["text"]
    assert "detectors differ" in printed["note"]
    stored = read_run(tmp_path)
    assert stored.info["figures"] == printed and stored.summary.figures()["verdict"] == verdict
    replayed = airsum("replay", tmp_path).stdout
    assert verdict["text"] in replayed and printed["note"] in replayed
