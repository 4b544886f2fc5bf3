import json
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from dsp.modulation import qam
from sdr.errors import InputError
from sdr.monitoring.views.observer import Views
from sdr.monitoring.views.snapshot import read_snapshot
from tests.sdr.monitoring.health.runs import Player, taped


def watched(items, folder=None, testbed=None):
    views = Views(testbed or taped().testbed, 20, folder)
    return views, Player(views).play(items)


def test_a_tone_stands_at_its_frequency_and_level():
    result = taped().results[0]
    tone = np.tile(0.1 * np.exp(-2j * np.pi * 0.125 * np.arange(4000)), (4, 1))
    views, _ = watched([replace(result, frame=replace(result.frame, samples=tone))])
    spectrum = views.snapshot().spectrum
    assert spectrum.first_hz + spectrum.step_hz * np.argmax(spectrum.level_dbfs) == -125e3
    assert max(spectrum.level_dbfs) == -20


def test_each_user_has_its_own_constellation():
    result, points = taped().results[0], qam(4).points
    symbols = np.broadcast_to(points[:, None] * 1.1, result.decisions.symbols.shape)
    views, _ = watched([replace(result, decisions=replace(result.decisions, symbols=symbols))])
    snapshot = views.snapshot()
    for point, constellation in zip(points, snapshot.constellations, strict=True):
        pairs = np.frombuffer(constellation.iq, np.int8).reshape(-1, 2) * snapshot.reach / 127
        assert len(pairs) > 100
        np.testing.assert_allclose(pairs @ [1, 1j], 1.1 * point, atol=0.01)
        assert constellation.mer_db == pytest.approx(20, abs=0.01)


def test_the_rows_are_the_means_of_the_readings():
    views, player = watched(taped().items)
    player.end()
    frames = [result.frame for result in taped().results]
    limiting = [reading.ap for frame in frames for reading in frame.aps if reading.limiting]
    for row in views.snapshot().aps:
        readings = [frame.aps[row.ap - 1] for frame in frames]
        phases = np.degrees([r.phase_error_rad for r in readings if r.probed])
        assert row.snr_db == pytest.approx(np.mean([r.snr_db for r in readings]), abs=0.01)
        assert row.phase_error_deg == pytest.approx(np.sqrt(np.mean(phases**2)), abs=0.01)
        assert row.limiting == (row.ap == np.bincount(limiting).argmax())


def test_a_long_run_keeps_its_latest_curves_in_bounded_room():
    views, player = watched(taped().looped(3000))
    snapshot = views.snapshot()
    times = np.array(snapshot.timeline["time_s"])
    assert 150 <= len(times) <= 300
    assert (np.diff(times) > 0).all()
    assert times[-1] == pytest.approx(player.summary.air_time_s, abs=0.1)
    assert np.mean(snapshot.timeline["ser"]) == pytest.approx(snapshot.figures["ser"], rel=0.02)
    assert len(msgspec.json.encode(snapshot)) < 60_000


def test_views_are_saved_from_the_first_frame_on(tmp_path):
    views, player = watched(taped().items, tmp_path)
    assert read_snapshot(tmp_path).status == "running"
    player.end()
    saved, shown = read_snapshot(tmp_path), views.snapshot()
    assert msgspec.json.encode(saved) == msgspec.json.encode(shown)
    assert saved.status == "complete"


def test_a_folder_that_cannot_be_written_costs_one_warning(tmp_path, caplog):
    _, player = watched(taped().items, tmp_path / "gone")
    player.end()
    assert len(caplog.records) == 1
    assert "the run goes on" in caplog.text


@pytest.mark.parametrize(
    ("change", "words"),
    [({"version": 2}, "upgrade airsum"), ({"aps": 3}, r"\$\.aps"), ({"verdicts": []}, "verdicts")],
)
def test_damaged_views_are_refused(tmp_path, change, words):
    watched(taped().items, tmp_path)
    path = tmp_path / "views.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | change))
    with pytest.raises(InputError, match=words):
        read_snapshot(tmp_path)
