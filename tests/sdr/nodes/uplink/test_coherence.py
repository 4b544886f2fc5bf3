"""Staying coherent on free-running clocks, and when something changes."""

from functools import cache

import numpy as np
import pytest

from tests.nmse import assert_nmse, both
from tests.sdr.nodes.uplink.runs import Run

FAULT_S = 0.4


@cache
def steady(config):
    return Run(config, "aps.count=4", frames=55)


def fault(node, kind, **more):
    keys = {"node": node, "kind": kind, "time_s": FAULT_S, **more}
    return f"sim.faults=[{{{', '.join(f'{key}: {value}' for key, value in keys.items())}}}]"


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3))])
def test_free_running_b210s(seed):
    run = Run("sim-b210-free", frames=100, seed=seed)
    assert_nmse(run.nmses_db, -20)
    assert np.quantile(run.phase_errors_rad(), 0.95) < 0.1
    assert run.ser_ratio < 1.5
    assert (run.summary.fewest_aps, run.summary.frames_dropped) == (8, 0)


@pytest.mark.parametrize("sign", [1, -1])
def test_clocks_50_ppm_apart_are_acquired_and_held(sign):
    errors = {"cpu": 25, "ap1": -25, "ap2": -10, "ap3": 24}
    settings = [f"sim.nodes.{n}.impairments.clock_error_ppm={sign * e}" for n, e in errors.items()]
    run = Run("sim-b210-free", "aps.count=3", *settings, frames=40)
    assert_nmse(run.nmses_db, -20)
    assert (run.summary.fewest_aps, run.summary.frames_dropped) == (3, 0)
    assert run.frames[-1][1][0].cfo_hz == pytest.approx(sign * 50e-6 * 2.45e9, rel=1e-3)


@pytest.mark.parametrize("config", ["sim-b210", "sim-b210-free"])
def test_the_iq_image_is_trimmed_away(config):
    flaws = "sim.profile=ideal", "sim.impairments.tx_iq_image_dbc=-25", "aps.count=2"
    clocks = "sim.impairments.clock_tolerance_ppm=2", "ota.p_max_dbm=0"
    run = Run(config, *flaws, *clocks, frames=40)
    assert run.over(30).nmse_matched_filter_db < run.over(0, 1).nmse_matched_filter_db - 10
    assert_nmse(both(run.over(30).figures()), -30)


@pytest.mark.parametrize(
    ("config", "kind", "more", "event"),
    [
        ("sim-b210", "phase_jump", {"phase_deg": 90}, "phase jump"),
        ("sim-b210-free", "phase_jump", {"phase_deg": 90}, "phase jump"),
        ("sim-b210", "phase_jump", {"phase_deg": 90, "antenna": 1}, "resounding"),
        ("sim-b210", "phase_drift", {"rate_deg_per_s": 200}, "drifting"),
        ("sim-b210", "new_channel", {}, "channel changed"),
    ],
)
def test_the_cpu_names_an_ap_that_changes_and_mends_it(config, kind, more, event):
    run = Run(config, "aps.count=4", fault("ap2", kind, **more), frames=55)
    assert run.named(event) == {2}
    assert run.summary.fewest_aps >= 3
    later = run.frame_at(FAULT_S) + 20
    assert all(ap.state == "in sum" for ap in run.frames[later][1])
    before_db = steady(config).over(later, later + 10).nmse_matched_filter_db
    assert run.over(later, later + 10).nmse_matched_filter_db < before_db + 3
    assert_nmse(both(run.over(later, later + 10).figures()), -20)


def test_an_ap_that_keeps_missing_does_not_go_on_setting_the_scales():
    late = fault("ap2", "late", time_s=0.3, duration_s=0.7)
    run = Run("sim-b210", "aps.count=3", late, frames=95, seed=2)
    first, last = run.frame_at(0.3) + 12, run.frame_at(1.0)
    errors_db = [run.scores[n].nmse_matched_filter_db for n in range(first, last)]
    assert len(errors_db) > 25
    assert_nmse(max(errors_db), -20)
    assert [ap.state for ap in run.frames[-1][1]] == ["in sum"] * 3


@pytest.mark.slow
def test_an_ap_that_loses_the_beacon_is_silent_and_acquires_again():
    ends_s = []

    def tap(node, samples, start_ticks, full_scale_dbm):
        if str(node) == "AP 2":
            ends_s.append(start_ticks / 1e6)

    deaf = fault("ap2", "dead_antenna", side="rx", time_s=0.5, duration_s=0.4)
    run = Run("sim-b210-free", "aps.count=3", deaf, frames=110, tap=tap)
    assert np.diff(ends_s).max() > 0.4
    assert [ap.state for ap in run.frames[-1][1]] == ["in sum"] * 3
    assert_nmse(max(score.nmse_matched_filter_db for score in run.scores if score), -15)
