"""Storing, finding and refusing calibration files."""

import json
import os
import random
from datetime import datetime, timedelta

import pytest
from msgspec.structs import replace

from calibration.storage import files
from calibration.storage.files import BadFileError, Folder, Key
from calibration.storage.results import Gain, Iq, Power

KEY = Key("B210", "31AB2C4", 2, 2_450_000_000, 1_000_000, 60.0, 40.0, -10.0, 8)
IQ = Iq(((0.01, -0.02), (0.003, 0.0)), ((-0.015, 0.004), (0.02, 0.01)))
NEWER = replace(IQ, tx_image=((0.0, 0.1), (0.1, 0.0)))


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path, max_age_s=3600)


def test_what_is_written_is_found(folder):
    path = folder.write(KEY, IQ)
    assert path == folder.path / "31AB2C4" / "iq_2450MHz_1MSps_2ant_tx60_rx40.json"
    assert json.loads(path.read_text())["version"] == 2
    found = folder.find(KEY, "iq")
    assert (found.record.result, found.stale) == (IQ, "") and 0 <= found.record.age_s < 600
    assert folder.find(KEY, "dc") is folder.find(replace(KEY, serial="other"), "iq") is None


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"frequency_hz": 2_450_000_001}, "frequency"),
        ({"sample_rate_hz": 2_000_000}, "sample rate"),
        ({"tx_gain_db": 60.25}, "transmit gain"),
        ({"rx_gain_db": 41.0}, "receive gain"),
    ],
)
def test_each_setting_has_its_own_file(folder, change, words):
    other = replace(KEY, **change)
    folder.write(KEY, IQ)
    assert folder.find(other, "iq").stale == f"made for another {words}"
    folder.write(other, NEWER)
    assert [folder.find(key, "iq").record.result for key in (KEY, other)] == [IQ, NEWER]


def test_a_result_outlasts_the_settings_that_it_does_not_depend_on(folder):
    for result in (IQ, Power(3.0), Gain(40.0, 0.0, (-60.0, -61.0))):
        folder.write(KEY, result)
    assert not folder.find(replace(KEY, aps=4, p_max_dbm=0.0), "iq").stale
    assert not folder.find(replace(KEY, rx_gain_db=10.0), "power").stale
    assert "aps.count" in folder.find(replace(KEY, aps=4), "gain").stale


@pytest.mark.parametrize(
    ("later_s", "stale"),
    [(3000, ""), (3700, "older than calibration.max_age_s"), (-900, "dated in the future")],
)
def test_age(folder, monkeypatch, later_s, stale):
    class Later(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(seconds=later_s)

    folder.write(KEY, IQ)
    monkeypatch.setattr(files, "datetime", Later)
    assert folder.find(KEY, "iq").stale == stale


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("mishap", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_write_that_breaks_off_leaves_the_old_file(folder, monkeypatch, step, mishap):
    def fail(*_):
        raise mishap

    path = folder.write(KEY, IQ)
    with monkeypatch.context() as patch, pytest.raises(type(mishap)):
        patch.setattr(os, step, fail)
        folder.write(KEY, NEWER)
    assert folder.find(KEY, "iq").record.result == IQ
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: "", "corrupt"),
        (lambda text: text[: len(text) // 2], "corrupt"),
        (lambda text: "[" * 100_000, "corrupt"),
        (lambda text: text + " " * 300_000, "corrupt (over 256 kB)"),
        (lambda text: "[]", "no calibration file"),
        (lambda text: text.replace("0.003", "0.004"), "do not match its checksum"),
        (lambda text: text.replace("0.003", "NaN"), "corrupt"),
        (lambda text: text.replace("0.003", "5"), "corrupt"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "format version 3"),
    ],
)
def test_a_damaged_file_is_named_and_kept_when_replaced(folder, damage, words):
    path = folder.write(KEY, IQ)
    path.write_text(damaged := damage(path.read_text()))
    with pytest.raises(BadFileError) as refusal:
        folder.find(KEY, "iq")
    assert str(path) in str(refusal.value) and words in str(refusal.value)
    folder.write(KEY, NEWER)
    assert folder.find(KEY, "iq").record.result == NEWER
    assert [kept.read_text() for kept in path.parent.glob("*.bad")] == [damaged]


def test_no_changed_byte_gives_another_correction(folder):
    path, rng = folder.write(KEY, IQ), random.Random(1)
    whole, record, refused = path.read_bytes(), folder.find(KEY, "iq").record, 0
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([rng.choice(b'0719-e" \xff')]) + whole[place + 1 :])
        try:
            assert folder.find(KEY, "iq").record == record
        except BadFileError:
            refused += 1
    assert refused > len(whole) / 2


@pytest.mark.parametrize(
    ("key", "result", "words"),
    [
        (replace(KEY, serial="3000001"), IQ, r"another radio's file \(B210 3000001, where this is"),
        (replace(KEY, rx_gain_db=20.0), IQ, "another receive gain than its name says"),
        (KEY, Power(3.0), "holds a result of power"),
    ],
)
def test_a_file_that_was_moved_here_is_refused(folder, key, result, words):
    folder.write(key, result).replace(folder.write(KEY, IQ))
    with pytest.raises(BadFileError, match=words):
        folder.find(KEY, "iq")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editor_may_change_layout_and_encoding(folder, encoding):
    path = folder.write(KEY, IQ)
    text = json.dumps(json.loads(path.read_text()), indent="\t", sort_keys=True)
    path.write_text(text.replace("60.0", "60"), encoding, newline="\r\n")
    assert folder.find(KEY, "iq").record.result == IQ


def test_a_serial_stays_inside_the_folder(folder):
    assert folder.write(replace(KEY, serial="../a/b"), IQ).parent.parent == folder.path


def test_its_measured_power_of_version_1_does_not_hold_at_the_same_gain(folder):
    key = replace(KEY, model="simulated b210")
    path = folder.write(key, Power(3.0))
    assert folder.find(key, "power").stale == ""
    path.write_text(path.read_text().replace('"version": 2', '"version": 1'))
    assert folder.find(key, "power").stale == "made for another transmit gain"


def test_a_simulated_b210s_file_of_version_1_is_for_8_db_more_gain(folder):
    key = replace(KEY, model="simulated b210")
    path = folder.write(replace(key, tx_gain_db=68.0), IQ)
    assert folder.find(key, "iq").stale == "made for another transmit gain"
    path.write_text(path.read_text().replace('"version": 2', '"version": 1'))
    assert folder.find(key, "iq").stale == ""
    folder.write(key, NEWER)
    assert folder.find(key, "iq").record.result == NEWER
