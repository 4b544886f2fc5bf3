"""The cell-free statistics in layers, on waveforms and in the symbol-level model."""

import pytest

import airsum
from airsum.commands.run import run
from dsp.layers import WRAPPED_POWER, plan_layers
from dsp.units import to_db
from sdr.config import load_config
from sdr.runs import read_run
from sdr.runs.replay import Replay
from sim_backend.model import Simulation
from tests.sdr.nodes.lab.bench import SMALL

QAM_64 = ["access.modulation=64qam", "access.snr_db=20"]


def modelled(layers, *settings, blocks=300):
    testbed = load_config("sim-b210", [*settings, f"ota.layers={layers}"])
    return Simulation(testbed).run(0, blocks)


@pytest.mark.slow
def test_three_layers_carry_uncoded_64_qam_nearly_as_a_wire_does():
    figures = airsum.run("sim-b210", 100, [*QAM_64, "ota.layers=3"]).figures()
    assert figures["ser_wired"] < figures["ser"] < 2.5 * figures["ser_wired"]
    assert figures["nmse_matched_filter_db"] < -50


@pytest.mark.slow
def test_the_cap_does_not_count_on_layers_that_interference_defeats():
    room = ["access.modulation=16qam", "access.snr_db=20", "sim.wifi={duty: 0.1, level_dbm: -60}"]
    one, three = (airsum.run("sim-b210", 60, [*room, f"ota.layers={n}"], 2) for n in (1, 3))
    assert three.figures()["ser"] < one.figures()["ser"]


@pytest.mark.parametrize(
    "more",
    [
        ["ota.scheme=paper"],
        ["access.code_rate=1/2", "access.code_length=648"],
        pytest.param(["access.source=live"], marks=pytest.mark.slow),
    ],
    ids=lambda more: more[0],
)
def test_layers_gain_on_waveforms_and_replay(tmp_path, more):
    one = airsum.run("sim-b210", 12, [*SMALL, *more]).figures()
    run(frames=12, overrides=[*SMALL, *more, "ota.layers=3"], out=tmp_path, record=True)
    three = read_run(tmp_path).summary.figures()
    assert Replay(tmp_path)().score == read_run(tmp_path).summary.score
    for key in ("nmse_gramian_db", "nmse_matched_filter_db"):
        assert three[key] < one[key] - 15
    assert three["ser"] == pytest.approx(three["ser_wired"], rel=0.05, abs=1e-3)


@pytest.mark.parametrize("aps", [2, 8, pytest.param(32, marks=pytest.mark.slow)])
def test_the_model_gains_what_the_plan_foretells(aps):
    settings = (
        f"aps.count={aps}",
        "model.distortion_db=-30",
        "ota.snr_cap_db=20",
        "ota.p_max_dbm=30",
    )
    one, three = (modelled(layers, *settings).matched_filter for layers in (1, 3))
    foretold = plan_layers(3, 1.0, WRAPPED_POWER * aps * 1e-3).error_left(1.0)
    assert to_db(three.errors / one.errors) == pytest.approx(to_db(foretold), abs=2)


@pytest.mark.parametrize("phase_deg", [5, 12, 40])
def test_layers_do_not_trade_errors_that_the_scheme_cancels_for_noise(phase_deg):
    settings = [*QAM_64, "model.distortion_db=-35", f"model.phase_error_deg={phase_deg}"]
    one, three = (modelled(layers, *settings, "ota.snr_cap_db=27").symbols for layers in (1, 3))
    assert three.errors < 1.1 * one.errors


def test_a_block_costs_the_fronthaul_each_of_its_layers():
    costs = [Simulation(load_config("paper", {"ota.layers": n})).channel_uses for n in (1, 3)]
    assert costs == [41, 123]
