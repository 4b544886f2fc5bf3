"""Nothing that matters is sent before the transmitter has settled."""

from collections import defaultdict

import numpy as np
import pytest

from tests.sdr.nodes.uplink.runs import Run

SMALL = ("aps.count=2", "access.users=2", "frame.data_symbols=8")


@pytest.mark.parametrize("live", [False, True])
def test_every_burst_opens_with_200_us_of_zeros_or_with_the_roll_call(live):
    first_samples = defaultdict(list)

    def tap(node, samples, start_ticks, full_scale_dbm):
        if node.role == "ap" and samples.shape[1] > 2000:
            # A mark leaves half of the subcarriers empty, and the pilot after it fills them all.
            spectra = abs(np.fft.fft(samples[0, :576].reshape(2, 288)[:, 32:]))
            mark, pilot = (spectra > 0.1 * spectra.max(axis=1, keepdims=True)).sum(axis=1)
            assert mark < 110 < pilot
        elif samples.any():
            first_samples[node.key].append(np.flatnonzero(samples.any(axis=0))[0])

    Run("sim-b210", *SMALL, *["access.source=live"] * live, frames=2, tap=tap)
    assert set(first_samples) == {"cpu", "ap1", "ap2", *["ue1", "ue2"] * live}
    assert all(min(firsts) == 200 for firsts in first_samples.values())


def test_settling_costs_nothing_with_the_lead_in_and_spoils_the_sum_without():
    settled, unsettled, flawless = (
        Run(
            "sim-b210",
            *SMALL,
            f"frame.lead_in_s={lead_in_s}",
            f"sim.impairments.settling_s={settling_s}",
            frames=10,
        ).nmse_db
        for lead_in_s, settling_s in ((1e-3, 1e-3), (0, 1e-3), (1e-3, "off"))
    )
    assert settled == pytest.approx(flawless, abs=0.2)
    assert unsettled > settled + 3
