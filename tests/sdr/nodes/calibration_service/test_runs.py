"""What a run takes from the files, and what it says of them."""

import shutil
import statistics

import numpy as np
import pytest

from calibration.storage.results import from_pairs
from sdr.config import load_config, override
from sdr.errors import InputError
from sdr.identity import Node
from sdr.nodes.calibration_service.corrected_radio import calibrated
from sdr.results import Observer
from sim_backend.air import Air
from sim_backend.simulation import simulate
from tests.calibration.bench import calibrate, problems, small
from tests.nmse import assert_nmse

AP = Node("ap", 1)
NMSE = "nmse_matched_filter_db"


class Told(list, Observer):
    def on_event(self, event):
        if event.kind == "calibration":
            self.append(event.text)


def run(testbed, frames=2, air=None):
    told = Told()
    return simulate(testbed, frames, [told], air=air).figures()[NMSE], "\n".join(told)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Images of -20 dBc, so that a few frames show whether they are corrected."""
    images = [f"sim.impairments.{side}_iq_image_dbc=-20" for side in ("tx", "rx")]
    testbed = small(tmp_path_factory.mktemp("stored"), *images)
    air = Air(testbed)
    verdicts = calibrate(testbed, air=air)
    assert problems(verdicts) == {}
    return testbed, air, verdicts


def test_a_run_applies_the_files_and_says_so(stored):
    nmse_db, told = run(stored[0])
    assert told.startswith("calibration of the CPU and APs 1-2: loaded gain, dc, iq (")
    without_db, told = run(override(stored[0], ["calibration.apply=false"]))
    assert_nmse(nmse_db, min(-25, without_db - 8))
    assert told == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("calibration.max_age_s=0", "dc, iq stale and not used (older than calibration.max_age_s)"),
        ("radio.frequency_hz=2.41e9", "dc, iq stale and not used (made for another frequency)"),
        ("seed=2", "APs 1-2: none is stored"),
    ],
)
def test_a_run_passes_over_what_does_not_hold_and_says_so(stored, setting, words):
    nmse_db, told = run(override(stored[0], [setting]))
    assert words in told and nmse_db > -22


@pytest.mark.slow
def test_no_phase_is_reused_after_a_restart(stored):
    testbed, air, first = stored
    again = calibrate(testbed, air=air)  # every chain now has another phase
    for radio in (0, 1, 2):
        one, other = (verdicts["iq", radio].result for verdicts in (first, again))
        assert np.abs(from_pairs(one.tx_image) - from_pairs(other.tx_image)).max() < 2e-3
    assert run(testbed, air=air)[0] < -25
    # Nor can the files stand in for the sounding.
    assert run(override(testbed, ["calibration.reciprocity=false"]), 3)[0] > -10


def test_corrections_end_with_the_gains_that_they_were_made_for(stored):
    air, sent = Air(stored[0]), []
    air.tap(lambda node, samples, *_: sent.append(samples.copy()))
    with air.radio(AP) as plain:
        radio = calibrated(stored[0], AP, plain)[0]
        radio.transmit(np.zeros((2, 100), np.complex64), 10_000)
        radio.set_gains(radio.settings.tx_gain_db - 5, radio.settings.rx_gain_db)
        radio.transmit(np.zeros((2, 100), np.complex64), 20_000)
        radio.wait_until(30_000)
    assert sent[0].all() and not sent[1].any()


@pytest.mark.parametrize(
    "words", ["corrupt", pytest.param("another radio's file", marks=pytest.mark.slow)]
)
def test_a_bad_file_stops_a_run_until_it_is_made_again(stored, tmp_path, words):
    old = stored[0].calibration.directory
    shutil.copytree(old, tmp_path, dirs_exist_ok=True)
    testbed = override(stored[0], {"calibration.directory": tmp_path})
    own, other = (tmp_path / stored[2]["iq", ap].file.removeprefix(f"{old}/") for ap in (1, 2))
    own.write_bytes(own.read_bytes()[:200] if words == "corrupt" else other.read_bytes())
    with pytest.raises(InputError, match=f"{own.name}: {words}.*`airsum calibrate CONFIG iq`"):
        run(testbed)
    assert problems(calibrate(testbed, ["iq"])) == {}
    assert "APs 1-2: loaded gain, dc, iq" in run(testbed, 1)[1]


@pytest.mark.slow
def test_sim_b210_reaches_minus_27_db(tmp_path):
    nmses_db = []
    for seed in range(1, 6):
        testbed = load_config("sim-b210", {"calibration.directory": tmp_path}, seed)
        assert problems(calibrate(testbed)) == {}
        nmses_db.append(run(testbed, 20)[0])
    assert statistics.median(nmses_db) <= -27
    assert_nmse(nmses_db, -23)
