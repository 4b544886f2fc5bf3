"""The capped scheme on waveforms. `benchmarks/error_floor.py` has the finer grid."""

import math

import numpy as np
import pytest

from dsp.units import to_db
from sdr.config import Testbed, load_config
from sdr.config.load import shipped_names
from sdr.payloads.cellfree.comparison import comparison_notes
from sdr.results import Score
from tests.sdr.monitoring.health.runs import fault, taped
from tests.sdr.nodes.uplink.runs import NOISELESS, Run

SHORT = "frame.data_symbols=20"


def link(modulation, snr_db):
    return f"access.modulation={modulation}", f"access.snr_db={snr_db}"


def caps_db(tape):
    return [round(to_db(result.frame.contents.scales["snr_cap"][0]), 1) for result in tape.results]


def test_shipped_testbeds_compare_like_with_like_and_old_files_keep_their_meaning():
    for name in shipped_names():
        testbed = load_config(name)
        assert testbed.ota.scheme == ("paper" if name == "paper" else "capped")
        assert not comparison_notes(testbed)
    assert (Testbed().ota.scheme, Testbed().receiver.feedback_passes) == ("robust", 2)


@pytest.mark.parametrize(
    ("aps", "antennas", "users", "modulation", "snr_db", "most"),
    [
        (8, 2, 4, "qpsk", 12, 3e-4),
        (8, 2, 4, "64qam", 30, 5e-3),
        (4, 4, 3, "16qam", 25, 1e-4),
        (6, 1, 2, "qpsk", 200, 1e-3),
    ],
)
def test_the_floor_lies_far_under_that_of_robust(aps, antennas, users, modulation, snr_db, most):
    size = f"aps.count={aps}", f"aps.antennas={antennas}", f"access.users={users}"
    capped, robust = (
        Run("sim-b210", SHORT, *size, *link(modulation, snr_db), f"ota.scheme={scheme}").score
        for scheme in ("capped", "robust")
    )
    assert capped.figures()["ser"] < most
    assert capped.symbol_errors < robust.symbol_errors / 5
    assert capped.symbol_errors_wired == robust.symbol_errors_wired


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "settings", "most"),
    [
        ("sim-b210", link("16qam", 20), 4e-4),
        ("sim-b210-free", link("16qam", 20), 1e-3),
        ("sim-pluto", link("qpsk", 20), 1e-2),
    ],
)
def test_the_floor_on_each_testbed(config, settings, most):
    assert Run(config, *settings, frames=100).score.figures()["ser"] < most


@pytest.mark.parametrize(
    "settings",
    [
        "receiver.detector=ls",
        "receiver.detector=ml access.code_rate=1/2 access.code_length=648",
        "receiver.detector=exact access.csi=mmse",
        "receiver.feedback_passes=2 access.csi=ls ota.estimator=ls",
        "access.source=live",
    ],
)
def test_every_receiver_takes_capped_sums(settings):
    small = "aps.count=3", "access.users=2", "access.snr_db=25", "ota.snr_cap_db=20", SHORT
    score = Run("sim-b210", *small, *settings.split(), frames=4).score
    assert score.symbols > 10_000
    assert score.symbol_errors < 1e-3 * score.symbols and not score.bit_errors
    assert score.nmse_matched_filter_db < -24, "against the capped sums"


def test_an_endless_cap_sends_the_plain_statistics():
    small = "sim-b210", *NOISELESS, "aps.count=3", SHORT
    endless, robust = (
        Run(*small, s, frames=2).score for s in ("ota.snr_cap_db=300", "ota.scheme=robust")
    )
    assert endless.gramian_energy == pytest.approx(robust.gramian_energy, rel=1e-5)
    assert endless.symbol_errors == pytest.approx(robust.symbol_errors, abs=1)


def test_the_cap_follows_the_error_that_the_cpu_measures_unless_it_is_set():
    usual, poor = caps_db(taped())[-1], caps_db(taped("sim.impairments.phase_noise_deg=4"))[-1]
    ideal = caps_db(taped("sim.profile=ideal"))[-1]
    assert poor + 3 < usual < ideal - 5 and 19 < usual < 26
    np.testing.assert_allclose(caps_db(taped("ota.snr_cap_db=7.5", frames=8)), 7.5)


def test_leaving_an_ap_out_is_seen_to_cost():
    settings = "aps.count=3", SHORT
    whole = Run("sim-b210", *settings, frames=8)
    late = fault("ap2", "late", time_s=0.2, duration_s=9)
    partial = Run("sim-b210", *settings, late, frames=8)
    scored = [every for every, some in zip(whole.scores, partial.scores, strict=True) if some]
    figures, same_frames = partial.summary.figures(), sum(scored, Score()).figures()
    assert len(scored) >= 7 and figures["fewest_aps"] == 2
    assert figures["ser_wired"] > figures["ser_wired_all_aps"] == same_frames["ser_wired"]
    assert same_frames["ser_wired_all_aps"] == same_frames["ser_wired"]


def test_with_live_users_that_cost_is_known_only_while_all_aps_are_in():
    settings = "aps.count=3", "access.users=2", "access.source=live", SHORT
    whole = Run("sim-b210", *settings, frames=4).summary.figures()
    assert whole["ser_wired_all_aps"] == whole["ser_wired"] > 0
    late = fault("ap2", "late", time_s=whole["air_time_s"] - 0.04, duration_s=9)
    partial = Run("sim-b210", *settings, late, frames=6).summary.figures()
    assert partial["fewest_aps"] == 2 and math.isnan(partial["ser_wired_all_aps"])
