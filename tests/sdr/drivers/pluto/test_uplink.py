"""The whole testbed, with the real driver and libraries between the nodes and the air."""

import pytest

from sdr.config import load_config, override
from sdr.identity import CPU, Node
from sim_backend.air import Air
from sim_backend.pluto import PlutoStandIn
from sim_backend.simulation import simulate
from tests.nmse import assert_nmse, both
from tests.sdr.drivers.pluto.bench import needs_libiio
from tests.sdr.nodes.lab.bench import Log

pytestmark = [pytest.mark.driver, needs_libiio]


def run(testbed, frames, observers=(), stalls=()):
    """`stalls` holds (node, from when, for how long) in seconds."""
    air, stalls = Air(testbed), list(stalls)

    class Stalling(PlutoStandIn):
        def step(self, patient=True):
            if stalls and stalls[0][0] == self._node and air.time_s > stalls[0][1]:
                self.stall(stalls.pop(0)[2])
            super().step(patient)

    def open_radio(node):
        return Stalling(air, testbed, node).open_radio()

    figures = simulate(testbed, frames, observers, air=air, open_radio=open_radio).figures()
    assert not stalls
    return figures


@pytest.mark.parametrize(
    ("seed", "frames"), [(1, 12), *(pytest.param(n, 30, marks=pytest.mark.slow) for n in (2, 3))]
)
def test_the_uplink_of_sim_pluto(seed, frames):
    figures = run(load_config("sim-pluto", seed=seed), frames)
    assert (figures["frames_dropped"], figures["fewest_aps"]) == (0, 8)
    assert_nmse(both(figures), -18)
    assert figures["ser"] <= 2 * figures["ser_wired"]


@pytest.mark.slow
def test_two_antenna_aps_send_two_streams():
    figures = run(load_config("sim-pluto", ["aps.count=3", "aps.antennas=2"]), 12)
    assert figures["frames_dropped"] == 0
    assert_nmse(both(figures), -18)


@pytest.mark.slow
def test_the_hardware_template_runs_as_shipped():
    figures = run(override(load_config("pluto"), ["sim.profile=pluto"]), 12)
    assert figures["frames_dropped"] == 0
    assert_nmse(both(figures), -18)


@pytest.mark.parametrize(
    ("node", "stall_s", "most_dropped"),
    [
        (Node("ap", 2), 0.05, 8),  # its own bursts, and the frames that one may have strayed into
        pytest.param(Node("ap", 2), 0.15, 15, marks=pytest.mark.slow),
        pytest.param(CPU, 0.05, 12, marks=pytest.mark.slow),
        pytest.param(CPU, 0.15, 12, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_host_that_stalls_costs_frames_and_comes_back(node, stall_s, most_dropped):
    log = Log()
    run(load_config("sim-pluto", ["aps.count=2"]), 75, [log], [(node, 0.6, stall_s)])
    results = log.results
    scored = [result for result in results if result.score]
    whole = [result for result in scored if len(result.frame.contents.contributors) == 2]
    assert len(whole) < len(results) and whole[-1] is results[-1]
    assert_nmse(max(max(both(result.score.figures())) for result in whole), -12)
    assert len(results) - len(scored) <= most_dropped
