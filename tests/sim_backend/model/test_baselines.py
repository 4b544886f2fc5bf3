import math

import msgspec
import numpy as np
import pytest
from msgspec import structs
from scipy.special import comb

from airsum.sweep.results import result_row
from sdr.config import load_config
from sdr.errors import InputError
from sdr.grid.points import Point
from sim_backend.model import Simulation, Tally, baselines
from sim_backend.model.budget import Budget
from sim_backend.model.tally import BASELINES

SMALL = ["aps.count=3", "aps.antennas=3", "cpu.antennas=2", "access.users=3", "access.snr_db=-2"]
CODED = ["access.code_rate=1/2", "access.code_length=648"]
# The APs stand at equal distances from one user, so that each link has the average gain.
AROUND_ONE_USER = ["access.users=1", "access.user_positions_m=[[0,0]]", "access.modulation=bpsk"]


def simulate(blocks, *overrides, baselines=True):
    testbed = load_config("paper", [*SMALL, *overrides])
    return Simulation(testbed, baselines=baselines).run(0, blocks)


def rate(counts):
    return counts.errors / counts.size


def four_errors(counts):
    return 4 * math.sqrt(counts.errors_squared - counts.errors**2 / counts.trials) / counts.size


@pytest.fixture
def from_file(tmp_path):
    rng = np.random.default_rng(0)
    channels = rng.normal(size=(40, 3, 3, 3, 2)) @ [1, 1j] + 1
    channels[:, 0, 1] = channels[:, 2, :, 0] = 0
    np.save(tmp_path / "h.npy", channels)
    return ["access.source=file", f"access.path={tmp_path / 'h.npy'}", "access.blocks_per_drop=15"]


CONFIGS = [
    ["ota.scheme=capped", "access.modulation=16qam", "access.snr_db=8"],
    ["access.csi=ls", "access.pilot_reuse=2", "access.power_control=0.5"],
    ["access.csi=mmse", "access.angular_spread_deg=10", "aps.nodes.2.antennas=2"],
    ["model.phase_error_deg=5", "model.mixing_db=-20", "access.users=5", "receiver.detector=ls"],
    ["file", "ota.scheme=capped"],
    ["file", "access.csi=mmse"],
    [*CODED, "access.snr_db=-9"],
    pytest.param(["receiver.detector=ml", *CODED, "access.snr_db=-9"], marks=pytest.mark.slow),
    pytest.param(["receiver.detector=exact", "access.modulation=bpsk"], marks=pytest.mark.slow),
]


@pytest.mark.parametrize("config", CONFIGS, ids=" ".join)
def test_baselines_change_no_other_count_and_ample_power_equals_the_wire(config, from_file):
    config = [*from_file, *config[1:]] if config[0] == "file" else config
    ample = "ota.p_max_dbm=100", "ota.streams=1"  # the sum's one stream doubles the air time
    plain, full = (simulate(63, *config, *ample, baselines=b) for b in (False, True))
    added = [name for name in Tally.__struct_fields__ if name.endswith(BASELINES)]
    assert structs.replace(full, **{name: getattr(Tally(), name) for name in added}) == plain
    wired = full.symbols_wired.errors
    assert wired > 10 and full.symbols_quantized.errors == pytest.approx(wired, abs=1)
    assert full.bits_quantized.errors == pytest.approx(full.bits_wired.errors, rel=0.02)
    assert rate(full.symbols_local) < 0.5 and rate(full.symbols_small_cells) < 0.5


@pytest.mark.parametrize("config", [["access.modulation=16qam"], ["access.csi=ls"], CODED], ids=str)
def test_with_one_ap_local_and_small_cells_are_the_wire(config):
    tally = simulate(63, "aps.count=1", *config)
    assert tally.symbols_local == tally.symbols_small_cells == tally.symbols_wired
    assert tally.bits_local == tally.bits_small_cells == tally.bits_wired


def test_small_cells_have_the_error_rate_of_selection_diversity():
    antennas = ["aps.antennas=1", "cpu.antennas=1"]
    counts = simulate(3000, *AROUND_ONE_USER, *antennas, "access.snr_db=0").symbols_small_cells
    expected = sum((-1) ** k * comb(3, k) / (1 + k) ** 0.5 for k in range(4)) / 2
    assert rate(counts) == pytest.approx(expected, abs=four_errors(counts))


def test_faint_local_estimates_add_up_to_maximum_ratio_combining():
    counts, snr = simulate(2000, *AROUND_ONE_USER, "access.snr_db=-15").symbols_local, 10**-1.5
    each = (1 - math.sqrt(snr / (1 + snr))) / 2
    expected = each**9 * sum(comb(8 + k, k) * (1 - each) ** k for k in range(9))
    assert rate(counts) == pytest.approx(expected, abs=four_errors(counts))


@pytest.mark.parametrize("csi", ["perfect", "ls"])
def test_long_term_weights_beat_equal_ones(monkeypatch, csi):
    config = "aps.count=6", "access.snr_db=15", "access.modulation=16qam", f"access.csi={csi}"
    weighted = simulate(300, *config).symbols_local
    monkeypatch.setattr(baselines, "lsfd_weights", lambda _, powers: np.ones_like(powers))
    assert rate(weighted) + four_errors(weighted) < rate(simulate(300, *config).symbols_local)


def test_the_digital_rate_follows_from_the_link_budget():
    """At a high SNR, one antenna's capacity is `log2(SNR)` less Euler's constant in bits."""
    testbed = load_config("paper", ["aps.antennas=1", "cpu.antennas=1"])
    budget = Budget(testbed)
    snr = 10 ** ((30 - 30.5 - 36.7 * math.log10(40)) / 10) / budget.noise_mw
    expected = math.log2(snr) - np.euler_gamma / math.log(2)
    assert budget.capacities() == pytest.approx([expected] * 16, abs=4 * 1.9 / 40_000**0.5)


def test_only_digital_fronthaul_depends_on_the_power_and_the_air_time():
    low = "ota.p_max_dbm=-10", "access.users=4"
    short, long, silent = (
        simulate(300, *low, change)
        for change in ("ota.streams=2", "ota.streams=1", "ota.p_max_dbm=-100")
    )
    assert short.symbols_local == long.symbols_local == silent.symbols_local
    assert rate(long.symbols_quantized) < 0.9 * rate(short.symbols_quantized)
    guesses = silent.symbols_quantized
    assert rate(guesses) == pytest.approx(0.75, abs=four_errors(guesses))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("csi", ["perfect", "mmse"])
def test_the_highest_snr_leaves_no_errors(csi):
    tally = simulate(20, "access.snr_db=200", "access.users=2", f"access.csi={csi}")
    assert [getattr(tally, f"symbols_{name}").errors for name in BASELINES] == [0, 0, 0]


def test_a_row_has_the_columns_of_the_baselines_only_when_they_ran():
    point = Point(load_config("paper", [*SMALL, *CODED]), {})
    plain, full = (result_row(point, simulate(42, *CODED, baselines=b), 1) for b in (False, True))
    rates = [f"{rate}_{name}" for rate in ("ser", "ber") for name in BASELINES]
    columns = {name + end for name in rates for end in ("", "_low", "_high")}
    assert full.keys() - plain.keys() == columns | {"searches_bounded_quantized"}
    assert all(full[f"{name}_low"] <= full[name] < full[f"{name}_high"] for name in rates)


def test_a_tally_from_before_the_baselines_still_decodes():
    tally = msgspec.json.decode('{"symbols": [2, 1, 8, 1, 32, 4, 1]}', type=Tally)
    assert tally.blocks == 2 and not tally.symbols_quantized.trials


def test_a_block_whose_samples_would_not_fit_is_refused():
    sizes = ["aps.count=200", "aps.antennas=64", "access.symbols_per_block=1024"]
    Simulation(load_config("paper", sizes))
    with pytest.raises(InputError, match=r"lower aps\.count"):
        Simulation(load_config("paper", sizes), baselines=True)
