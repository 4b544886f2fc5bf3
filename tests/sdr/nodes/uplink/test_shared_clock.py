"""The whole uplink on simulated radios with a shared reference."""

from collections import defaultdict

import numpy as np
import pytest

from sdr.config import load_config
from sdr.payloads.cellfree.channels.emulated import open_source
from sdr.payloads.cellfree.payload import CellFree
from sdr.results import Observer
from sim_backend.simulation import simulate
from tests.nmse import assert_nmse, both
from tests.sdr.nodes.uplink.runs import NOISELESS, Run


def test_b210s_come_close_to_a_wired_fronthaul():
    run = Run("sim-b210", frames=40)
    assert_nmse(run.nmses_db, -23)
    assert run.ser_ratio < 1.5
    assert (run.summary.fewest_aps, run.summary.frames_dropped) == (8, 0)
    assert 0.003 < run.score.figures()["ser_wired"] < 0.03


@pytest.mark.slow
def test_they_do_so_over_five_seeds():
    runs = [Run("sim-b210", frames=100, seed=seed) for seed in range(1, 6)]
    assert_nmse([run.nmse_db for run in runs], -23)
    assert max(run.ser_ratio for run in runs) < 1.5


def test_the_papers_setting():
    assert_nmse(Run("paper", frames=3).nmses_db, -33)


def test_without_reciprocity_calibration_the_sum_is_lost():
    assert Run("sim-b210", "calibration.reciprocity=false", frames=8).nmse_db > -5


@pytest.mark.parametrize("scheme", ["paper", "balanced", "robust"])
def test_ideal_radios_decide_as_a_receiver_of_all_raw_samples_does(scheme):
    testbed, results = load_config("sim-b210", [*NOISELESS, f"ota.scheme={scheme}"]), []
    observer = Observer()
    observer.on_result = results.append
    score = simulate(testbed, 2, [observer]).score
    assert_nmse(both(score.figures()), -60)

    source, snr = open_source(testbed, CellFree(testbed).layout.blocks), testbed.access.snr
    for result in results:
        heard = [source.blocks(ap, result.frame.sequence) for ap in testbed.aps.ids]
        channels = np.concatenate([each.channels for each in heard], axis=1).astype(complex)
        received = np.concatenate([each.received for each in heard], axis=1)
        covariance = snr * channels @ channels.conj().swapaxes(1, 2) + np.eye(16)
        raw = channels.conj().swapaxes(1, 2) @ np.linalg.solve(covariance, received)
        ours = result.decisions.symbols
        differs = (np.sign(raw.real) != np.sign(ours.real)) | (
            np.sign(raw.imag) != np.sign(ours.imag)
        )
        # Only an estimate that lies on a boundary, to within single precision, may differ.
        assert (np.minimum(abs(ours.real), abs(ours.imag))[differs] < 1e-3).all()
        assert differs.sum() <= 1


@pytest.mark.parametrize(
    ("scheme", "doppler_hz"),
    [("paper", 0), ("balanced", 0), ("robust", 0), ("capped", 0), ("capped", 10)],
)
def test_no_ap_exceeds_its_power_limit_in_the_marks_the_pilot_or_either_phase(scheme, doppler_hz):
    bursts = defaultdict(list)

    def tap(node, samples, start_ticks, full_scale_dbm):
        if node.role == "ap":
            bursts[node].append((abs(samples) ** 2).sum(axis=0) * 10 ** (full_scale_dbm / 10))

    run = Run(
        "sim-b210",
        "aps.count=3",
        f"ota.scheme={scheme}",
        f"sim.doppler_hz={doppler_hz}",
        frames=30,
        tap=tap,
    )
    payload = CellFree(run.testbed)
    layout = payload.layout
    split, length = payload.scheme.gramian_uses, layout.ofdm.symbol_samples
    uses, means_mw = split + payload.scheme.matched_filter_uses, []
    pilots_mw = []
    for powers in bursts.values():
        sums = [each[layout.opening :] for each in powers if len(each) >= layout.sum_samples]
        pilots_mw += [each[layout.ofdm.prefix : length].mean() for each in sums]
        for each in (each for each in powers if len(each) >= layout.sum_samples):
            ends = layout.opening, layout.opening + layout.service_start
            pilots_mw += [each[end - layout.ofdm.size : end].mean() for end in ends]
        data = np.array(
            [each[layout.pilots.symbols * length : layout.sum_samples] for each in sums]
        )
        by_use = data.reshape(-1, uses, length)
        means_mw.append([by_use[:, :split].mean(), by_use[:, split:].mean()])
    limit_mw = 10 ** (run.testbed.ota.p_max_dbm / 10)
    assert np.max(means_mw) <= limit_mw
    assert max(pilots_mw) <= 1.05 * limit_mw
    assert np.max(means_mw, axis=0).min() > limit_mw / 10  # the limit is what holds them


@pytest.mark.parametrize(
    "settings",
    [
        "aps.count=1 aps.antennas=4",
        "access.users=1",
        "aps.antennas=1 cpu.antennas=1",
        "aps.count=1 aps.antennas=1 cpu.antennas=1 access.users=1 access.symbols_per_block=1",
        "aps.antennas=4 cpu.antennas=4",
        "aps.nodes.1.antennas=5 aps.nodes.3.antennas=3",
        "access.users=5 aps.antennas=4 ota.streams=3 ota.scheme=balanced",
        "access.users=5 aps.antennas=4 ota.streams=4 ota.scheme=paper access.symbols_per_block=3",
        "access.users=7 access.modulation=64qam",
        "frame.subcarriers=64 frame.prefix_samples=32 access.modulation=bpsk",
        "frame.pipelined=false frame.turnaround_s=0.05",
    ],
)
def test_awkward_sizes(settings):
    run = Run("sim-b210", *NOISELESS, "aps.count=3", *settings.split(), frames=2)
    assert_nmse(run.nmses_db, -60)
    assert run.summary.fewest_aps == run.testbed.aps.count


def test_a_seed_gives_one_result():
    first, again, other = (Run("sim-b210", "aps.count=3", frames=6, seed=s) for s in (4, 4, 5))
    assert first.scores == again.scores != other.scores


def test_coding_mends_most_of_what_is_left():
    score = Run("sim-b210", "access.code_rate=1/2", "access.snr_db=3", frames=6).score
    assert_nmse(both(score.figures()), -23)
    assert score.symbol_errors > 100
    assert score.bit_errors < score.symbol_errors / 10
