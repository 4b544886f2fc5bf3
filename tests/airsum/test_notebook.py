"""`airsum.run`, and what it tells an observer."""

import subprocess
import sys

import numpy as np
import pytest

import airsum
from sdr.config import Fault, load_config
from sdr.errors import InputError
from sdr.payloads.cellfree.payload import CellFree
from sdr.runs import read_run
from sim_backend.air import Air
from sim_backend.simulation import simulate
from tests.sdr.nodes.lab.bench import SMALL, Log

CODED = ["access.code_rate=1/2", "access.code_length=648", "access.snr_db=-3"]


def test_importing_airsum_loads_no_library():
    code = "import sys, airsum; print(*sys.modules, 'run' in dir(airsum))"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert loaded[-1] == "True"
    assert not {"numpy", "pydantic", "typer", "sdr"} & set(loaded)


def test_it_is_the_simulation_and_leaves_no_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    expected = simulate(load_config("sim-b210", SMALL, 5), 3).figures()
    assert airsum.run("sim-b210", 3e0, SMALL, 5).figures() == expected
    assert airsum.run(load_config("sim-b210", SMALL), 3, seed=5).figures() == expected
    assert not list(tmp_path.iterdir()) and not capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"frames": 0}, "frames is 0"),
        ({"frames": 2.5}, "frames is 2.5"),
        ({"frames": float("nan")}, "frames is nan"),
        ({"overrides": "aps.cuont=2"}, "did you mean aps.count"),
        ({"config": "usrp-b210"}, "only simulates"),
        ({"config": 10}, "config is 10"),
        ({"observers": [Log]}, "give an instance"),
        ({"observers": print}, "give an instance"),
        ({"overrides": [("aps.count", 2)]}, "give a dict"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        airsum.run(**arguments)


@pytest.mark.parametrize("settings", [["access.modulation=16qam"], CODED], ids=["plain", "coded"])
def test_an_observer_that_scores_itself_finds_the_runs_figures(settings, tmp_path):
    log, testbed = Log(), load_config("sim-b210", [*SMALL, *settings])
    figures = airsum.run(testbed, 6, observers=[log], out=tmp_path).figures()
    pairs = [(result.decisions, result.truth) for result in log.results]
    right = np.array([decisions.labels == truth.labels for decisions, truth in pairs])
    assert figures["ser"] == pytest.approx(1 - right.mean())
    heard, exact = (
        np.array([each.sums.matched_filter for each in part])
        for part in (log.results, [truth for _, truth in pairs])
    )
    nmse = np.sum(abs(heard - exact) ** 2) / np.sum(abs(exact) ** 2)
    assert figures["nmse_matched_filter_db"] == pytest.approx(10 * np.log10(nmse), abs=1e-3)

    # What is left of a wire's outputs without the symbols is the APs' noise, of covariance T.
    wired, symbols = pairs[0][1].wired, pairs[0][1].symbols
    noise = wired.matched_filter - testbed.access.snr**0.5 * wired.gramian @ symbols
    variance = np.einsum("bkk->bk", wired.gramian).real[..., None]
    assert np.mean(abs(noise) ** 2 / variance) == pytest.approx(1, abs=4 / noise.size**0.5)

    bits = 4 * right.sum()
    if settings is CODED:
        whole = np.array([(d.information == t.information).all(axis=-1) for d, t in pairs])
        assert 0 < whole.mean() < 1 and figures["bler"] == pytest.approx(1 - whole.mean())
        bits = 324 * whole.sum()
    first, last = log.results[0].frame, log.results[-1].frame
    time_s = last.time_s - first.time_s + CellFree(testbed).layout.period_s
    assert figures["throughput_bps"] == pytest.approx(bits / time_s)
    assert read_run(tmp_path).summary.throughput_bps == pytest.approx(bits / time_s)


def test_frames_that_are_lost_or_empty_take_air_time_and_bring_no_bits():
    testbed, log = load_config("sim-b210", [*SMALL, "access.snr_db=40", "access.users=1"]), Log()
    layout = CellFree(testbed).layout
    most_bps = 2 * 4 * layout.blocks / layout.period_s
    clean = simulate(testbed, 12, [log])
    assert clean.throughput_bps == pytest.approx(most_bps)
    air, at_s = Air(testbed), log.results[4].frame.time_s - 0.006
    air.inject(Fault(kind="overflow", node="cpu", time_s=at_s, duration_s=0.005))
    hit = simulate(testbed, 12, air=air)
    assert (
        hit.frames_dropped
        and hit.throughput_bps <= most_bps * (1 - hit.frames_dropped / 12) * 1.0001
    )
