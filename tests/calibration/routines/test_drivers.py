"""The routines through the real drivers and their libraries, on the stand-ins."""

import numpy as np
import pytest

from calibration.storage.results import from_pairs
from sdr.config import override
from sdr.identity import CPU
from sim_backend.air import Air
from sim_backend.pluto import PlutoStandIn
from sim_backend.simulation import simulate
from sim_backend.usrp.bench import UsrpDouble
from tests.calibration.bench import calibrate, node_of, problems, small
from tests.nmse import assert_nmse
from tests.sdr.drivers.pluto.bench import needs_libiio
from tests.sdr.drivers.usrp.bench import ONE_BOARD, needs_uhd

pytestmark = [pytest.mark.driver, pytest.mark.slow]

# The air's radios put out what the driver takes these models to.
B210 = "sim.impairments.full_scale_dbm=20"
X310 = ("sim.nodes.cpu.impairments.full_scale_dbm=23", "radio.frequency_hz=2.412e9")
IMAGES = [f"sim.impairments.{side}_iq_image_dbc=-20" for side in ("tx", "rx")]


def usrp(air, testbed, node, model="B210"):
    double = UsrpDouble(air, testbed, node, model)
    return double.open_radio(override(testbed, {f"{node.section}.radio.address": ONE_BOARD}))


def x310_and_b210s(air, testbed, node):
    """At 2.412 GHz the X310's LO misses the carrier by kilohertz, and a B210's by a hertz."""
    return usrp(air, testbed, node, "X310" if node == CPU else "B210")


def pluto(air, testbed, node):
    return PlutoStandIn(air, testbed, node).open_radio()


@pytest.mark.parametrize(
    ("driver", "name", "settings"),
    [
        pytest.param(usrp, "sim-b210", [B210], marks=needs_uhd),
        pytest.param(x310_and_b210s, "sim-b210", [B210, *X310], marks=needs_uhd),
        pytest.param(pluto, "sim-pluto", [], marks=needs_libiio),
    ],
    ids=["b210", "x310", "pluto"],
)
def test_all_routines_pass_and_a_run_applies_them(tmp_path, driver, name, settings):
    testbed = small(tmp_path, *settings, *IMAGES, name=name)
    air = Air(testbed)
    verdicts = calibrate(testbed, air=air, open_radio=lambda node: driver(air, testbed, node))
    assert problems(verdicts) == {}
    for radio in (0, 1, 2):
        truth = air.truth(node_of(radio))
        for routine, errors in (("iq", "tx_image rx_image"), ("dc", "lo_leakage dc_offset")):
            for error in errors.split():
                found = from_pairs(getattr(verdicts[routine, radio].result, error))
                if driver is pluto and error == "lo_leakage":
                    found /= 2  # its filter halves the samples, and not the leakage
                assert np.abs(found - getattr(truth, error)).max() < 10 ** (-55 / 20)

    air = Air(testbed)
    summary = simulate(testbed, 8, air=air, open_radio=lambda node: driver(air, testbed, node))
    assert [entry["stale"] for entry in summary.calibration] == [""] * 9
    assert_nmse(summary.figures()["nmse_matched_filter_db"], -24)  # -17 with the images in
