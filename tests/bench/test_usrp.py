"""A first day with each USRP template: a process for each node, through the real driver."""

import numpy as np
import pytest

from dsp.units import from_db, to_db
from sdr.config import override
from sdr.runs import read_run
from sim_backend.simulation import simulate
from tests.bench.bring_up import BringUp, troubles
from tests.nmse import NMSES, assert_nmse, typical
from tests.sdr.drivers.usrp.bench import needs_uhd
from tests.sdr.nodes.lab.bench import Log

pytestmark = [pytest.mark.driver, pytest.mark.slow, needs_uhd]

FRAMES = 100
# The driver takes these models to be this much stronger than the emulated ones are.
QUIETER_DB = {"b210": 2, "x310": 3}


def on_simulated_radios(testbed, quieter_db):
    """With the default gains, since the templates' are on their own models' scales."""
    changes = {"radio.driver": "sim", "radio.tx_gain_db": None, "radio.rx_gain_db": None}
    changes["ota.p_max_dbm"] = testbed.ota.p_max_dbm - quieter_db
    figures = simulate(override(testbed, changes), FRAMES, [log := Log()]).figures()
    return figures, {key: [getattr(result.score, key) for result in log.results] for key in NMSES}


def mean_db(frames_db):
    return to_db(np.nanmean(from_db(np.array(frames_db))))


@pytest.mark.parametrize("megahertz", [2412, 2437, 2450])
@pytest.mark.parametrize("model", ["b210", "x310"])
def test_a_template_comes_within_2_db_of_simulated_radios(tmp_path, model, megahertz):
    as_shipped = megahertz == 2450
    carrier = [] if as_shipped else [f"radio.frequency_hz={megahertz}e6"]
    with BringUp(tmp_path, f"usrp-{model}", f"emulated:{model}", carrier) as bench:
        advice = troubles(bench.doctor(transmit=as_shipped))
        # A UBX's LO reaches multiples of 50 MHz, and a B210's comes within a hertz of anything.
        assert list(advice) == ([] if as_shipped or model == "b210" else ["oscillators"])
        bench.start_aps()
        if advice:
            assert "airsum calibrate" in advice["oscillators"]
            assert bench.calibrate()["passed"]
        figures = bench.run(FRAMES)
        bench.stop()
    frames = read_run(bench.run_folder).frames
    simulated, nominal = (on_simulated_radios(bench.testbed, db) for db in (QUIETER_DB[model], 0))
    runs = {"emulated": (figures, frames), "simulated": simulated, "nominal power": nominal}
    for name, (whole, each) in runs.items():
        print(
            f"\nusrp-{model} at {megahertz} MHz, {name}:",
            *(f"{whole[k]:.1f}" for k in NMSES),
            end="",
        )
        print("; mean of the frames:", *(f"{mean_db(each[k]):.1f}" for k in NMSES))
    assert figures["simulated"] and figures["fewest_aps"] == 2
    assert figures["frames_dropped"] <= FRAMES // 10  # a busy host delays some reports
    # One frame has most of the run's energy, so the run's NMSE moves with the processes' timing.
    # The tests in one process, which repeat exactly, hold that figure to 2 dB.
    for key in NMSES:
        assert mean_db(frames[key]) <= mean_db(simulated[1][key]) + 1
        assert mean_db(frames[key]) <= mean_db(nominal[1][key]) + 2
    assert_nmse(typical(frames), -18)
