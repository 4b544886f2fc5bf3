import math

import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.schemes import Scheme
from dsp.statistics import gramian
from dsp.units import to_db
from sdr.config import load_config
from sdr.errors import InputError
from sim_backend.model import Simulation, Tally
from sim_backend.model.access import AccessLink
from sim_backend.model.budget import Budget
from sim_backend.model.noise import filtered_noise, noise_behind
from tests.dsp.network import assert_mean

# From an independent model, at 60,000 blocks a point: rho, P_max, the NMSE of `paper`, and the
# SER when wired, of `paper` and of `balanced`.
POWER_TABLE = [
    (-15, 37, (-54.3, -52.1), 1.11e-1, 1.46e-1, 1.11e-1),
    (-4, 20, (-40.9, -37.3), 1.31e-3, 2.12e-1, 2.00e-3),
    (-4, 30, (-48.5, -45.7), 1.31e-3, 1.16e-1, 1.36e-3),
    (-4, 37, (-54.3, -52.1), 1.31e-3, 6.42e-2, 1.32e-3),
    (-4, 60, (-75.1, -74.8), 1.31e-3, 2.91e-3, 1.31e-3),
    (-4, 70, (-84.8, -84.8), 1.31e-3, 1.45e-3, 1.31e-3),
    (10, 37, (-54.3, -52.1), 0, 6.02e-2, 0),
]
# From the same model, at 8,000 blocks: phase error, mixing, and the SER of `balanced` and `robust`.
ERROR_TABLE = [
    (0, None, 1.4e-3, 1.4e-3),
    (10, None, 4.4e-2, 1.5e-3),
    (2, -30, 1.1e-2, 2.8e-3),
    (10, -20, 8.0e-2, 3.2e-3),
    (30, -10, 3.0e-1, 8.1e-3),
]
SMALL = ["aps.count=4", "access.users=3", "access.symbols_per_block=4"]


def simulate(blocks, *overrides):
    simulation = Simulation(load_config("paper", overrides))
    size = min(blocks, 1000)
    return sum((simulation.run(chunk, size) for chunk in range(blocks // size)), Tally())


def value(ratio):
    return ratio.errors / ratio.size


def margin(counts, their_blocks, rounding):
    """Four standard errors of the difference from a figure that was sampled and rounded too."""
    variance = counts.errors_squared - counts.errors**2 / counts.trials
    spread = math.sqrt(variance * (1 + counts.trials / their_blocks)) / counts.size
    return 4 * spread + rounding * value(counts)


@pytest.mark.parametrize("blocks", [3000, pytest.param(15_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("snr_db", "dbm", "nmse_db", "wired", "paper", "balanced"), POWER_TABLE)
def test_the_power_table_is_reproduced(blocks, snr_db, dbm, nmse_db, wired, paper, balanced):
    setting = f"access.snr_db={snr_db}", f"ota.p_max_dbm={dbm}"
    theirs, ours = simulate(blocks, *setting), simulate(blocks, *setting, "ota.scheme=balanced")
    measured_db = to_db(value(theirs.gramian)), to_db(value(theirs.matched_filter))
    assert measured_db == pytest.approx(nmse_db, abs=0.5)
    pairs = (theirs.symbols_wired, wired), (theirs.symbols, paper), (ours.symbols, balanced)
    for counts, expected in pairs:
        assert value(counts) == pytest.approx(expected, abs=margin(counts, 60_000, 0.005))


@pytest.mark.parametrize("blocks", [1000, pytest.param(8000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("phase_deg", "mixing_db", "balanced", "robust"), ERROR_TABLE)
def test_the_radio_error_table_is_reproduced(blocks, phase_deg, mixing_db, balanced, robust):
    errors = [f"model.phase_error_deg={phase_deg}"]
    if mixing_db is not None:
        errors += [f"model.mixing_db={mixing_db}", "model.distortion_db=-35"]
        errors += ["model.phase_jitter_deg=1"]
    for scheme, expected in [("balanced", balanced), ("robust", robust)]:
        counts = simulate(blocks, f"ota.scheme={scheme}", *errors).symbols
        assert value(counts) == pytest.approx(expected, abs=margin(counts, 8000, 0.04))


@pytest.mark.parametrize(
    ("setting", "expected_db"),
    [
        ("phase_error_deg=3", to_db(math.radians(3) ** 2)),
        ("phase_jitter_deg=3", to_db(math.radians(3) ** 2)),
        ("mixing_db=-20", -20),
        ("distortion_db=-30", -30),
    ],
)
def test_each_radio_error_has_the_stated_level(setting, expected_db):
    # One AP over a small area, so that no few blocks hold all the energy.
    alone = "aps.count=1", "access.area_m=1", "ota.p_max_dbm=100", "ota.estimator=ls"
    tally = simulate(1000, *alone, f"model.{setting}")
    assert to_db(value(tally.matched_filter)) == pytest.approx(expected_db, abs=0.7)


def test_one_user_on_one_antenna_has_the_textbook_error_rate():
    sizes = "aps.count=1", "aps.antennas=1", "access.users=1", "cpu.antennas=1"
    tally = simulate(5000, *sizes, "access.area_m=0.01", "access.modulation=bpsk")
    snr = 10**-0.4
    expected = (1 - math.sqrt(snr / (1 + snr))) / 2
    counts = tally.symbols_wired
    assert value(counts) == pytest.approx(expected, abs=margin(counts, math.inf, 0))


@pytest.mark.parametrize("scheme", ["paper", "balanced", "robust"])
@pytest.mark.parametrize(
    "sizes",
    [
        ["aps.count=1"],
        ["access.users=1", "access.symbols_per_block=1"],
        ["aps.antennas=1", "cpu.antennas=1"],
        ["aps.antennas=4"],
        ["ota.streams=2"],
        ["aps.nodes.2.antennas=4", "aps.nodes.3.antennas=7", "access.angular_spread_deg=5"],
        ["access.modulation=16qam", "receiver.detector=ml"],
    ],
    ids=" ".join,
)
def test_with_ample_power_awkward_sizes_match_the_wire(scheme, sizes):
    tally = simulate(50, *SMALL, *sizes, f"ota.scheme={scheme}", "ota.p_max_dbm=100")
    assert to_db(value(tally.gramian)) < -70 and to_db(value(tally.matched_filter)) < -70
    assert tally.symbols == tally.symbols_wired


@pytest.mark.parametrize("spread", ["null", "10"])
@pytest.mark.parametrize("apart", [False, True])
def test_the_access_link_has_the_moments_that_it_reports(spread, apart):
    changes = [*SMALL, "aps.nodes.2.antennas=1", f"access.angular_spread_deg={spread}"]
    testbed = load_config("paper", [*changes, "access.area_m=20"])
    rng = np.random.default_rng(0)
    blocks = AccessLink(testbed, None, apart=apart).send(
        rng, rng, rng.choice([-1 + 0j, 1], (4000, 3, 4)), 0
    )
    gain, statistics = blocks.moments.each.gain, blocks.statistics
    expected = gain if apart else gain.sum(axis=1, keepdims=True)
    assert_mean(np.einsum("...kk->...k", statistics.gramian) / expected, 1)
    if apart:
        power = np.mean(abs(statistics.matched_filter) ** 2, axis=-1)
        assert_mean(power / blocks.moments.each.matched_filter_power, 1)


@pytest.mark.parametrize("antennas", [2, 9])
def test_the_filtered_noise_has_the_gramian_as_covariance(antennas):
    rng = np.random.default_rng(0)
    channels = complex_normal(rng, (antennas, 3))
    noise = filtered_noise(rng, channels, gramian(channels), 20_000).T
    assert_mean(noise[:, :, None] * noise[:, None].conj(), gramian(channels))


@pytest.mark.parametrize("antennas", [2, 9])
def test_the_noise_behind_a_filtered_draw_is_white_and_gives_that_draw(antennas):
    rng = np.random.default_rng(0)
    channels = complex_normal(rng, (antennas, 3)) * [1, 1e-3, 30]
    filtered = filtered_noise(rng, channels, gramian(channels), 20_000)
    noise = noise_behind(rng, channels, gramian(channels), filtered)
    np.testing.assert_allclose(channels.conj().T @ noise, filtered, atol=1e-3)
    assert_mean(noise.T[:, :, None] * noise.T[:, None].conj(), np.eye(antennas))


def test_the_papers_fronthaul_budget():
    budget = Budget(load_config("paper"))
    assert to_db(budget.noise_mw) == pytest.approx(-109, abs=0.05)
    gains = budget.precoder_gains(np.random.default_rng(0), 2)
    assert 10 * np.log10(gains) == pytest.approx(30.5 + 36.7 * math.log10(40))


def test_a_combiner_saves_power():
    def worst(cpu_antennas):
        changes = [*SMALL, "aps.antennas=2", "ota.streams=2", f"cpu.antennas={cpu_antennas}"]
        gains = Budget(load_config("paper", changes)).precoder_gains(np.random.default_rng(0), 200)
        return np.median(gains.sum(axis=-1).max(axis=-1))

    assert worst(4) < worst(2) / 5


@pytest.mark.parametrize("detector", ["lmmse", "ml"])
def test_a_code_mends_symbol_errors_until_it_is_swamped(detector):
    link = "access.users=3", "access.code_rate=1/2", "access.code_length=648", "ota.scheme=robust"
    mended, swamped = (
        simulate(60, *link, f"receiver.detector={detector}", f"access.snr_db={snr_db}")
        for snr_db in (-14, -35)
    )
    assert mended.blocks == 63 and mended.bits.size == 3 * 3 * 324
    assert value(mended.symbols) > 0.03 and mended.bits.errors == mended.bits_wired.errors == 0
    assert value(swamped.codewords) == value(swamped.codewords_wired) == 1


def test_a_chunk_depends_on_its_seed_and_number_alone():
    first, second = (Simulation(load_config("paper", SMALL, seed)) for seed in (1, 2))
    assert first.run(3, 20) == first.run(3, 20)
    assert len({first.run(3, 20), first.run(4, 20), second.run(3, 20)}) == 3


def test_a_block_too_large_for_a_worker_is_refused():
    sizes = ["aps.count=64", "aps.antennas=64", "access.users=64", "access.angular_spread_deg=5"]
    with pytest.raises(InputError, match=r"lower aps\.count"):
        Simulation(load_config("paper", sizes))


def test_feedback_lowers_the_symbol_errors_of_a_coded_link_too():
    link = "access.code_rate=1/2", "ota.scheme=robust", "receiver.fronthaul_noise=true"
    link += ("model.distortion_db=-25",)
    plain, fed_back = (simulate(200, *link, f"receiver.feedback_passes={n}") for n in (0, 2))
    assert fed_back.symbols.errors < 0.8 * plain.symbols.errors
    assert fed_back.bits == plain.bits


@pytest.mark.parametrize("scheme", ["paper", "capped"])
@pytest.mark.parametrize("access", ["csi=perfect", "csi=mmse", "source=file"])
def test_a_scheme_that_is_not_linear_encodes_each_aps_part_of_the_same_draws(
    monkeypatch, tmp_path, scheme, access
):
    settings = [*SMALL, f"ota.scheme={scheme}", f"access.{access}", "aps.antennas=4"]
    if access == "source=file":
        np.save(path := tmp_path / "h.npy", complex_normal(np.random.default_rng(1), (90, 4, 4, 3)))
        settings += [f"access.path={path}", "access.blocks_per_drop=30"]
    seen, encode = [], Scheme.encode

    def spy(self, sums, *rest):
        seen.append(sums.gramian.shape[1])
        return encode(self, sums, *rest)

    monkeypatch.setattr(Scheme, "encode", spy)
    added = simulate(200, *settings)
    monkeypatch.setattr(Scheme, "is_linear", False)
    split = simulate(200, *settings)
    assert seen == [1, 4]
    assert (split.symbols, split.symbols_wired) == (added.symbols, added.symbols_wired)
    assert split.matched_filter.errors == pytest.approx(added.matched_filter.errors, 1e-3)
