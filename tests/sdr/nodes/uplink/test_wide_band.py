"""At a high sample rate a beacon is short, and shows the frequency only roughly."""

import numpy as np
import pytest

from sdr.config import load_config
from sdr.payloads.cellfree.payload import CellFree
from sdr.phy.phase_noise import short_symbol_factor
from tests.sdr.nodes.uplink.runs import Run

LONG_FRAMES = ("frame.data_symbols=640", "frame.turnaround_s=0.015", "ota.streams=1", "aps.count=4")


def test_aps_on_a_shared_clock_do_not_lock_a_whole_turn_a_frame_away():
    run = Run("sim-b210", "radio.sample_rate_hz=10e6", *LONG_FRAMES, frames=4, seed=1)
    assert max(abs(ap.cfo_hz) for ap in run.frames[-1][1]) < 0.1
    assert run.nmse_db < -24


@pytest.mark.slow
def test_the_cpu_waits_while_free_clocks_average_their_frequency():
    run = Run("sim-b210-free", "radio.sample_rate_hz=10e6", *LONG_FRAMES, frames=4, seed=1)
    assert run.summary.fewest_aps == 4
    assert run.nmse_db < -22


@pytest.mark.parametrize("seed", [1, 4])
def test_the_phase_noise_of_short_probes_is_not_called_a_drift(seed):
    run = Run("sim-b210-free", "radio.sample_rate_hz=10e6", frames=4, seed=seed)
    assert [verdict.cause for verdict in run.health.verdicts()] == ["healthy"]


@pytest.mark.parametrize("rate_hz", [1e6, 4e6, 20e6])
def test_the_variance_of_a_symbols_mean_phase_is_the_mean_of_its_covariances(rate_hz):
    def variance(symbol_s):
        times = (np.arange(1000) + 0.5) / 1000 * symbol_s
        return np.exp(-2 * np.pi * 10e3 * abs(times - times[:, None])).mean()

    layout = CellFree(load_config("sim-b210", [f"radio.sample_rate_hz={rate_hz}"])).layout
    wanted = variance(layout.ofdm.size / rate_hz) / variance(256e-6)
    assert short_symbol_factor(layout) == pytest.approx(wanted, rel=1e-3)
