"""The whole testbed, with the USRP driver between the nodes and the air."""

import pytest

from sdr.config import load_config, override
from sdr.identity import CPU, Node
from sim_backend.air import Air
from sim_backend.pluto import PlutoStandIn
from sim_backend.simulation import simulate
from sim_backend.usrp.bench import UsrpDouble
from tests.calibration.bench import calibrate
from tests.nmse import NMSES, assert_nmse, both
from tests.sdr.drivers.pluto.bench import needs_libiio
from tests.sdr.drivers.usrp.bench import ONE_BOARD, TWO_BOARDS, needs_uhd

pytestmark = [pytest.mark.driver, needs_uhd]

FRAMES = 30
WIFI_CHANNELS = (["radio.frequency_hz=2412e6"], ["radio.frequency_hz=2437e6"])
# The air's radios put out what the driver takes these models to, so both runs have one power.
FULL_SCALE_DBM = {"B210": 20, "X310": 23, "N310": 23}


def bench(name, cpu, ap, *overrides, seed=1):
    return load_config(
        name,
        [
            f"sim.impairments.full_scale_dbm={FULL_SCALE_DBM[ap]}",
            f"sim.nodes.cpu.impairments.full_scale_dbm={FULL_SCALE_DBM[cpu]}",
            *overrides,
        ],
        seed,
    )


def on_drivers(testbed, frames, cpu, ap, plutos=(), calibrated=False):
    air = Air(testbed)

    def open_radio(node):
        if node in plutos:
            return PlutoStandIn(air, testbed, node).open_radio()
        double = UsrpDouble(air, testbed, node, cpu if node == CPU else ap)
        address = TWO_BOARDS if testbed.antennas_of(node) > double.model.channels else ONE_BOARD
        return double.open_radio(override(testbed, {f"{node.section}.radio.address": address}))

    if calibrated:
        calibrate(testbed, ["dc", "iq"], air, open_radio)
        air = Air(testbed)
    return simulate(testbed, frames, air=air, open_radio=open_radio).figures()


@pytest.mark.parametrize(
    ("name", "cpu", "ap", "overrides", "calibrated"),
    [
        ("sim-b210", "X310", "X310", [], False),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("sim-b210-free", "N310", "B210", [], False),
                *(("usrp-b210", "B210", "B210", each, False) for each in ([], *WIFI_CHANNELS)),
                ("usrp-x310", "X310", "X310", [], False),
                # These LOs miss each other or the carrier, so the IQ images turn and need it.
                ("sim-b210", "N310", "B210", [], True),
                ("sim-b210", "X310", "X310", WIFI_CHANNELS[0], True),
                *(("usrp-x310", "X310", "X310", each, True) for each in WIFI_CHANNELS),
            ]
        ),
    ],
)
def test_the_uplink_is_within_2_db_of_simulated_radios(name, cpu, ap, overrides, calibrated):
    testbed = bench(name, cpu, ap, *overrides)
    figures = on_drivers(testbed, FRAMES, cpu, ap, calibrated=calibrated)
    # The templates' gains are on their own models' scales.
    plain = override(testbed, {"radio.tx_gain_db": None, "radio.rx_gain_db": None})
    if calibrated:
        calibrate(plain, ["dc", "iq"])
    simulated = simulate(plain, FRAMES).figures()
    print(
        name, cpu, ap, *overrides, *(f"{run[k]:.1f}" for run in (figures, simulated) for k in NMSES)
    )
    assert (figures["frames_dropped"], figures["fewest_aps"]) == (0, testbed.aps.count)
    for key in NMSES:
        assert figures[key] <= simulated[key] + 2
    assert_nmse(both(figures), -18)


@needs_libiio
def test_plutos_and_usrps_add_in_one_sum():
    testbed = bench(
        "sim-pluto",
        "B210",
        "B210",
        "aps.count=2",
        "sim.profile=b210",
        "sim.nodes.ap2.profile=pluto",
        "sim.nodes.ap2.impairments.full_scale_dbm=7",
    )
    figures = on_drivers(testbed, 12, "B210", "B210", plutos=[Node("ap", 2)])
    assert (figures["frames_dropped"], figures["fewest_aps"]) == (0, 2)
    assert_nmse(both(figures), -18)


@pytest.mark.slow
def test_a_short_stall_of_an_aps_host_costs_only_its_share():
    # The USRPs take 4.2 s to start, so the sums flow from about 4.4 s on.
    stall = "sim.faults=[{node: ap2, kind: stall, time_s: 4.6, duration_s: 0.03}]"
    testbed = bench("sim-b210", "B210", "B210", "aps.count=3", "cpu.antennas=2", stall)
    figures = on_drivers(testbed, FRAMES, "B210", "B210")
    assert (figures["frames_dropped"], figures["fewest_aps"]) == (0, 2)
