"""The capped scheme in the symbol-level model."""

import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.units import to_db
from sdr.config import load_config
from sim_backend.model import Simulation
from sim_backend.model.budget import Budget
from sim_backend.model.fronthaul import snr_cap

DISTORTED = "model.distortion_db=-30"


def tally(*settings, blocks=400):
    return Simulation(load_config("sim-b210", settings)).run(0, blocks)


@pytest.mark.parametrize(
    "settings",
    [(), (DISTORTED,), ("access.csi=mmse",), ("access.users=9", "aps.antennas=1"), ("file",)],
)
def test_it_meets_the_same_wire_as_robust_and_an_endless_cap_is_that_wire(settings, tmp_path):
    if settings == ("file",):
        np.save(tmp_path / "h.npy", complex_normal(np.random.default_rng(0), (150, 8, 2, 4)) / 3)
        settings = (
            "access.source=file",
            f"access.path={tmp_path}/h.npy",
            "access.blocks_per_drop=40",
        )
        settings += ("access.snr_db=-6",)
    assert tally(*settings).symbols_wired == tally(*settings, "ota.scheme=robust").symbols_wired
    clean = "ota.snr_cap_db=300", "ota.p_max_dbm=100", "model.distortion_db=null"
    endless = tally(*settings, *clean)
    assert endless.symbols.errors == pytest.approx(endless.symbols_wired.errors, abs=1)
    assert endless.symbols.errors > 50


@pytest.mark.parametrize(
    ("aps", "antennas", "users"), [(4, 2, 2), (8, 2, 4), (16, 1, 4), (8, 4, 8)]
)
def test_the_error_rate_falls_with_the_snr_where_that_of_robust_stays(aps, antennas, users):
    size = DISTORTED, f"aps.count={aps}", f"aps.antennas={antennas}", f"access.users={users}"
    links = [(*size, "access.modulation=16qam", f"access.snr_db={snr}") for snr in (0, 13, 40)]
    low, middle, high = (tally(*link).symbols for link in links)
    assert low.errors > middle.errors > high.errors
    assert high.errors < tally(*links[-1], "ota.scheme=robust").symbols.errors / 10


def test_the_cap_follows_the_models_distortion_and_noise():
    def cap_db(*settings):
        testbed = load_config("sim-b210", settings)
        return to_db(snr_cap(testbed, Budget(testbed)))

    assert 20 <= cap_db(DISTORTED) <= 25
    assert cap_db() - cap_db("ota.p_max_dbm=-20") == pytest.approx(10, abs=1)
