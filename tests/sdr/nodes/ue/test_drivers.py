"""Users on the real drivers, against their stand-ins."""

import pytest

from sdr.config import load_config, override
from sdr.payloads.cellfree.payload import CellFree
from sim_backend.air import Air
from sim_backend.pluto import PlutoStandIn
from sim_backend.simulation import simulate
from sim_backend.usrp.bench import UsrpDouble
from tests.nmse import assert_nmse, both
from tests.sdr.drivers.pluto.bench import needs_libiio
from tests.sdr.drivers.usrp.bench import ONE_BOARD, needs_uhd

pytestmark = [pytest.mark.driver, pytest.mark.slow]


def check(open_user, *settings):
    small = ["access.source=live", "access.users=2", "aps.count=4", "ues.radio.clock=internal"]
    testbed = load_config("sim-b210", [*small, *settings])
    air = Air(testbed)

    def open_radio(node):
        return open_user(air, testbed, node) if node.role == "ue" else air.radio(node)

    figures = simulate(testbed, 10, air=air, open_radio=open_radio).figures()
    assert figures["symbols"] == 10 * CellFree(testbed).layout.blocks * 2 * 16
    assert figures["ser"] < 1.5 * figures["ser_wired"] < 0.05
    assert_nmse(both(figures), -23)


@needs_uhd
def test_users_on_b210s():
    def open_user(air, testbed, node):
        addressed = override(testbed, {f"ues.nodes.{node.id}.radio.address": ONE_BOARD})
        return UsrpDouble(air, testbed, node, "B210").open_radio(addressed)

    check(open_user)


@needs_libiio
def test_users_on_plutos():
    plutos = [f"sim.nodes.ue{user}.profile=pluto" for user in (1, 2)]
    check(lambda *bench: PlutoStandIn(*bench).open_radio(), *plutos, "frame.turnaround_s=0.06")
