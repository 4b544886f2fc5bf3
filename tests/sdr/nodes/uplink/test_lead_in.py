"""Nothing that matters is sent before the transmitter has settled."""

from collections import defaultdict

import numpy as np
import pytest

from tests.sdr.nodes.uplink.runs import Run

SMALL = ("aps.count=2", "access.users=2", "frame.data_symbols=8")


@pytest.mark.parametrize("live", [False, True])
def test_every_burst_of_every_node_opens_with_200_us_of_zeros(live):
    first_samples = defaultdict(list)

    def tap(node, samples, start_ticks, full_scale_dbm):
        if samples.any():
            first_samples[node.key].append(np.flatnonzero(samples.any(axis=0))[0])

    Run("sim-b210", *SMALL, *["access.source=live"] * live, frames=2, tap=tap)
    assert set(first_samples) == {"cpu", "ap1", "ap2", *["ue1", "ue2"] * live}
    assert all(min(firsts) == 200 for firsts in first_samples.values())


def test_settling_costs_nothing_with_the_lead_in_and_spoils_the_sum_without():
    settled, unsettled, flawless = (
        Run("sim-b210", *SMALL, setting, frames=10).nmse_db
        for setting in (
            "frame.lead_in_s=2e-4",
            "frame.lead_in_s=0",
            "sim.impairments.settling_s=off",
        )
    )
    assert settled == pytest.approx(flawless, abs=0.2)
    assert unsettled > settled + 3
