"""Estimated channels, power control and files, through the sources, the model and a run."""

import numpy as np
import pytest
from scipy.special import comb

from airsum.sweep import make_grid, run_points
from dsp.statistics import gramian, matched_filter
from sdr.config import load_config, override
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.emulated import open_source
from sdr.payloads.cellfree.channels.files.playback import Playback
from sim_backend.model import Simulation
from sim_backend.simulation import simulate
from tests.nmse import assert_nmse, both

PLACED = ["access.user_positions_m=[[20, 10], [-60, 5], [0, -70], [70, 70]]", "access.snr_db=-3"]
ONE_LINK = ["aps.count=1", "access.users=1", "cpu.antennas=2", "access.modulation=bpsk"]


def on_file(testbed, path, channels):
    np.save(path, channels)
    return override(testbed, {"access.source": "file", "access.path": path})


def emulated_channels(testbed, frames, blocks):
    source = open_source(testbed, blocks)
    by_ap = ([source.blocks(ap, n).channels for ap in testbed.aps.ids] for n in range(frames))
    return np.concatenate([np.stack(frame, axis=1) for frame in by_ap])


def rates(testbed, blocks):
    """SER over the air and wired, and four standard errors of the difference between two."""
    tally = Simulation(testbed).run(0, blocks)
    spread = (2 * tally.symbols.errors_squared) ** 0.5 / tally.symbols.size
    counts = tally.symbols, tally.symbols_wired
    return [ratio.errors / ratio.size for ratio in counts], 4 * spread


@pytest.mark.parametrize("csi", ["perfect", "ls", "mmse"])
def test_the_error_rate_matches_the_closed_form_for_estimated_channels(csi):
    """BPSK with N-fold diversity, whose SNR pilots reduce."""
    keys = [*ONE_LINK, "access.user_positions_m=[[0, 0]]", "access.pilot_length=3"]
    (_, wired), tolerance = rates(load_config(None, [*keys, f"access.csi={csi}"]), 20_000)
    mu = (1 / 2 * (1 if csi == "perfect" else 3 / 4)) ** 0.5
    expected = ((1 - mu) / 2) ** 2 * sum(comb(1 + n, n) * ((1 + mu) / 2) ** n for n in range(2))
    assert wired == pytest.approx(expected, abs=tolerance)
    assert tolerance < 0.1 * expected


@pytest.mark.parametrize(
    "keys",
    [
        ["access.csi=perfect"],
        ["access.csi=ls", "access.pilot_length=8", "ota.scheme=balanced"],
        ["access.csi=mmse", "access.pilot_reuse=2", "access.power_control=0.5"],
    ],
)
def test_a_file_of_rayleigh_channels_sweeps_like_the_emulated_source(tmp_path, keys):
    plain = load_config(None, [*PLACED, "cpu.antennas=2", "aps.antennas=3"])
    channels = 1e-6 * emulated_channels(override(plain, ["seed=2"]), 1, 4000)
    testbed = override(plain, keys)
    expected, tolerance = rates(testbed, 4000)
    found, _ = rates(on_file(testbed, tmp_path / "h.npy", channels), 4000)
    assert found == pytest.approx(expected, abs=tolerance)
    assert tolerance < 0.2 * expected[0]


def test_a_file_with_new_users_in_each_block_keeps_their_scale_and_their_priors(tmp_path, caplog):
    testbed = load_config(None, ["cpu.antennas=2", "aps.antennas=3", "access.snr_db=-5"])
    stored = on_file(testbed, tmp_path / "h.npy", 1e-3 * emulated_channels(testbed, 400, 1))
    assert Playback(stored).set.survey.gain_db == pytest.approx(-60, abs=0.5)
    assert "access.blocks_per_drop" in caplog.text
    (air, wired), _ = rates(stored, 400)
    assert air < 1.2 * wired
    assert rates(override(stored, ["access.blocks_per_drop=0"]), 400)[0][0] > 3 * wired
    drops = [Playback(stored).frame(sequence, 192)[0] for sequence in range(400)]
    assert sorted(drops) == list(range(400))
    assert max(drops[:10]) > 300


@pytest.mark.parametrize("source", ["emulated", "file"])
@pytest.mark.parametrize("csi", ["perfect", "ls", "mmse"])
def test_an_ap_reports_the_power_that_it_sends(tmp_path, source, csi):
    testbed = load_config(None, [*PLACED, "access.angular_spread_deg=15"])
    if source == "file":
        channels = emulated_channels(testbed, 1, 2000)
        testbed = on_file(testbed, tmp_path / "h.npy", channels + 2 * channels[0])  # Rice
    keys = [f"access.csi={csi}", "access.pilot_length=3", "access.power_control=0.5"]
    opened = open_source(override(testbed, [*keys, "aps.nodes.2.antennas=1"]), 6000)
    for ap in (1, 2):
        blocks, moments = opened.blocks(ap, 0), opened.moments(ap, 0)
        outputs = matched_filter(blocks.channels, blocks.received)
        sent = np.abs(gramian(blocks.channels)) ** 2, (np.abs(outputs) ** 2).mean(axis=-1)
        assert moments.gramian_power == pytest.approx(sent[0].mean(axis=0), rel=0.15)
        assert moments.matched_filter_power == pytest.approx(sent[1].mean(axis=0), rel=0.15)


def test_full_power_control_equalises_the_users_at_the_weakest():
    totals = []
    for exponent in (0, 1):
        testbed = load_config(None, [f"access.power_control={exponent}", "aps.nodes.2.antennas=5"])
        source = open_source(testbed, 1)
        totals.append(sum(source.moments(ap, 3).gain for ap in testbed.aps.ids))
    assert totals[1] == pytest.approx(np.full(4, totals[0].min()))


def test_frames_go_round_within_the_drops_of_a_file(tmp_path):
    channels = (1j + np.arange(10.0)).reshape(10, 1, 1, 1)
    channels[[1, 4, 5, 6, 7]] = np.nan
    testbed = load_config(None, [*ONE_LINK, "aps.antennas=1", "access.reference_gain_db=0"])
    testbed = on_file(testbed, tmp_path / "h.npy", channels)

    def frames(blocks_per_drop, count):
        source = open_source(override(testbed, {"access.blocks_per_drop": blocks_per_drop}), 4)
        played = [source.blocks(1, n).channels.real.ravel().round().tolist() for n in range(count)]
        return played, [source.moments(1, n).gain[0] for n in range(count)]

    assert frames(0, 2)[0] == [[0, 2, 3, 8], [9, 0, 2, 3]]
    played, gains = frames(4, 3)
    assert played == [[0, 2, 3, 0], [8, 9, 8, 9], [2, 3, 0, 2]]
    assert gains == pytest.approx([1 + 13 / 3, 1 + 145 / 2, 1 + 13 / 3])


def test_a_run_on_a_short_flawed_set_with_lines_of_sight_is_near_wired(tmp_path):
    rng = np.random.default_rng(3)
    scatter = rng.normal(size=(50, 4, 2, 4, 2)).view(complex)[..., 0]
    channels = 1e-9 * (np.exp(2j * np.pi * rng.random((4, 2, 4))) + 0.3 * scatter)
    channels[7], channels[:, 1] = np.nan, 0  # a lost snapshot, and a whole AP
    testbed = load_config(None, ["aps.count=4", "access.csi=mmse"])
    figures = simulate(on_file(testbed, tmp_path / "h.npy", channels), 3).figures()
    assert (figures["frames_dropped"], figures["fewest_aps"]) == (0, 4)
    assert_nmse(both(figures), -23)
    assert 0 < figures["ser"] < 1.2 * figures["ser_wired"] < 0.25


def test_a_sweep_does_not_resume_from_another_files_results(tmp_path):
    keys = [*ONE_LINK, "access.source=file", f"access.path={tmp_path}/h.npy", "access.snr_db=10"]
    rows = []
    for weaker in (1, 0.01):
        np.save(tmp_path / "h.npy", np.repeat([1j, weaker * 1j], 2).reshape(2, 1, 2, 1))
        points = make_grid(None, [], keys)
        rows += run_points(points, 100, workers=1, journal=tmp_path / "journal")
    assert rows[0]["ser_wired"] == 0 < rows[1]["ser_wired"]
    assert rows[1]["file_blocks"] == 2


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (["access.source=file"], "access.path is not set"),
        (["access.pilot_length=1", "access.pilot_reuse=2"], "need 2 orthogonal pilots"),
        (["access.axes=BXYZ"], "access.axes: cannot read 'BXYZ'"),
        (["access.reference_gain_db=200"], "the average link has -99"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        open_source(load_config(None, keys), 1)
