import json
import shutil

import numpy as np
import pytest
import sigmf

from dsp.schemes import Scheme
from sdr.errors import InputError
from sdr.payloads.cellfree.payload import CellFree
from sdr.phy import layout as frame
from sdr.results import Result
from sdr.runs.recorder import checksum
from sdr.runs.records import compact_line
from sdr.runs.replay import Replay
from sim_backend.simulation import simulate
from tests.project.test_docs import ROOT, blocks
from tests.sdr.runs.small import (
    FRAMES,
    Witness,
    cut,
    edit_json,
    edit_text,
    record,
    small,
    write_again,
)

DATA, META, INDEX = "recording.sigmf-data", "recording.sigmf-meta", "recording.jsonl"


def scores(seen):
    return {result.frame.sequence: result.score for result in seen.results}


def replayed(path, *overrides):
    seen = Witness()
    Replay(path, overrides)([seen])
    return seen


def test_the_sigmf_package_validates_and_reads_it(recorded):
    recording = sigmf.fromfile(str(recorded.path / META))
    recording.validate()
    assert len(recording.get_captures()) == FRAMES
    for position, result in enumerate(recorded.results):
        np.testing.assert_array_equal(
            recording.read_samples_in_capture(position).T, result.frame.samples
        )
    starts = [capture["core:global_index"] for capture in recording.get_captures()]
    assert set(np.diff(starts)) == {CellFree(recorded.testbed).layout.period}


@pytest.mark.parametrize("antenna", [0, 1])
def test_the_manuals_recipe_gets_one_antenna_out(recorded, tmp_path, monkeypatch, antenna):
    (recipe,) = [code for _, code in blocks(ROOT / "docs/file-formats.md") if "antenna = 0" in code]
    assert "2**20" in recipe
    shutil.copytree(recorded.path, tmp_path / "first")
    monkeypatch.chdir(tmp_path)
    exec(recipe.replace("antenna = 0", f"antenna = {antenna}").replace("2**20", "1000"), {})
    heard = np.concatenate([result.frame.samples[antenna] for result in recorded.results])
    assert heard.size > 2000, "it took several blocks"
    # inspectrum takes the whole file as one channel.
    np.testing.assert_array_equal(np.fromfile("antenna.sigmf-data", "<c8"), heard)
    single = sigmf.fromfile("antenna.sigmf-meta")
    single.validate()
    assert single.get_global_field("core:sample_rate") == recorded.testbed.radio.sample_rate_hz
    last = single.read_samples_in_capture(FRAMES - 1)
    np.testing.assert_array_equal(last, recorded.results[-1].frame.samples[antenna])


def test_it_gives_the_runs_own_results_exactly(recorded):
    again = replayed(recorded.path)
    assert again.summary == recorded.summary
    assert again.order == recorded.order
    assert scores(again) == scores(recorded)
    for ours, theirs in zip(again.results, recorded.results, strict=True):
        assert repr(ours.frame.aps) == repr(theirs.frame.aps)
        assert repr(ours.frame.contents) == repr(theirs.frame.contents)


@pytest.mark.parametrize(
    "changes",
    [
        {"ota.scheme": "paper", "access.code_rate": "1/2", "access.code_length": 648},
        {"ota.scheme": "balanced", "cpu.antennas": 3, "aps.antennas": 1},
    ],
    ids=["coded", "one stream"],
)
def test_other_links_replay_exactly(changes, tmp_path):
    seen = record(small(changes), 2, tmp_path)
    assert seen.summary.score.symbols
    assert Replay(tmp_path)() == seen.summary


@pytest.mark.parametrize("change", ["ota.estimator=ls", "receiver.detector=ls"])
def test_another_receiver_gives_what_a_run_with_it_would(recorded, change):
    again = Replay(recorded.path, [change])
    assert again().score == simulate(again.testbed, FRAMES).score != recorded.summary.score


@pytest.mark.parametrize(
    "change", ["seed=2", "aps.count=3", "ota.scheme=paper", "access.snr_db=0", "sim.faults=[]"]
)
def test_what_shaped_the_samples_cannot_be_set(recorded, change):
    with pytest.raises(InputError, match=f"--set {change.split('=')[0]}: a recording cannot"):
        Replay(recorded.path, [change])


def test_frames_that_a_run_had_no_time_for_are_scored(recorded, tmp_path):
    hurried = Witness()
    hurried.testbed, hurried.summary = recorded.testbed, recorded.summary
    hurried.results = [Result(result.frame) for result in recorded.results]
    write_again(hurried, tmp_path, record=True)
    assert Replay(tmp_path).run.summary.frames_skipped == FRAMES - recorded.summary.frames_dropped
    assert scores(replayed(tmp_path)) == scores(recorded)


@pytest.mark.parametrize("name", [DATA, INDEX])
def test_a_truncated_recording_replays_its_whole_frames(recorded, folder, name, caplog):
    content = (folder / name).read_bytes()
    three_lines = sum(map(len, content.splitlines(keepends=True)[:3]))
    cut(folder / name, three_lines + 100 if name == INDEX else len(content) * 7 // (2 * FRAMES))
    assert scores(replayed(folder)) == dict(list(scores(recorded).items())[:3])
    assert f"{name} is truncated, so only 3 whole frames of {FRAMES}" in caplog.text
    cut(folder / name, 100)
    with pytest.raises(InputError, match=f"{name} is truncated before the end of its first"):
        Replay(folder)


def test_damaged_frames_are_left_out_and_counted(recorded, folder, caplog):
    with (folder / DATA).open("r+b") as file:
        file.write(bytes(8))
    edit_text(folder / INDEX, '"sequence":5', '"sequence":6')
    assert scores(replayed(folder)) == {
        n: s for n, s in scores(recorded).items() if n not in (0, 5)
    }
    assert f"2 of {FRAMES} frames are damaged" in caplog.text


def test_a_run_without_a_recording_says_how_to_get_one(recorded, tmp_path):
    with pytest.raises(InputError, match="run again with --record"):
        Replay(write_again(recorded, tmp_path).path)


def test_another_programs_recording_is_refused(folder, tmp_path):
    other = tmp_path / "other"
    other.mkdir()
    np.ones(100, np.complex64).tofile(data := other / "recording.sigmf-data")
    foreign = sigmf.SigMFFile(data_file=str(data), global_info={"core:datatype": "cf32_le"})
    foreign.tofile(str(other / META))
    for path in (other, other / META):
        with pytest.raises(InputError, match="without a run's folder"):
            Replay(path)
    shutil.copy(other / META, folder)
    with pytest.raises(InputError, match="not from airsum"):
        Replay(folder)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("airsum:version", 3, "upgrade airsum"),
        ("airsum:run", "other", "from another run"),
        ("core:datatype", "ci16_le", "core:datatype is 'ci16_le'"),
        ("core:num_channels", 1, "core:num_channels is 1"),
    ],
)
def test_metadata_that_does_not_fit_is_refused(folder, key, value, message):
    edit_json(folder / META, lambda metadata: metadata["global"].update({key: value}))
    with pytest.raises(InputError, match=message):
        Replay(folder)


def test_other_samples_are_refused(folder):
    (np.fromfile(folder / DATA, np.complex64) + 1e-3).tofile(folder / DATA)
    with pytest.raises(InputError, match="from another run"):
        Replay(folder)


@pytest.mark.parametrize(("part", "name"), [("scales", "rows"), ("total", "gain")])
def test_a_frame_with_a_sound_checksum_but_without_its_arrays_is_refused(folder, part, name):
    first, *rest = (folder / INDEX).read_bytes().splitlines(keepends=True)
    entry, data = json.loads(first), (folder / DATA).read_bytes()
    del entry["crc32"], entry["frame"]["contents"][part][name]
    crc32 = checksum(data[: len(data) // FRAMES], compact_line(entry))
    (folder / INDEX).write_bytes(b"".join([compact_line({"crc32": crc32, **entry}), *rest]))
    with pytest.raises(InputError, match=f"{INDEX}:1: its scales or moments do not fit"):
        Replay(folder)


@pytest.mark.parametrize("part", ["scrambler", "pilots", "scheme"])
def test_a_version_with_another_waveform_refuses_it(recorded, monkeypatch, part):
    """Each of these keeps every length, so only the waveform itself can tell."""
    phasors, pilots, encode = frame.known_phasors, frame.Pilots, Scheme.encode
    change = {
        "scrambler": (frame, "known_phasors", lambda name, *shape: phasors(name + "2", *shape)),
        "pilots": (frame, "Pilots", lambda *arguments: pilots(*arguments[:-1], "other")),
        "scheme": (Scheme, "encode", lambda *arguments: encode(*arguments).conj()),
    }[part]
    monkeypatch.setattr(*change)
    with pytest.raises(InputError, match=r"another waveform.*replay with airsum \d"):
        Replay(recorded.path)


def test_it_never_scores_against_other_users(folder):
    edit_text(folder / "config.yaml", "seed: 1", "seed: 2")
    with pytest.raises(InputError, match="in frame 0 are not those of the run"):
        Replay(folder)()


def test_every_line_is_strict_json(recorded):
    for path in recorded.path.glob("*.jsonl"):
        lines = path.read_text().splitlines()
        assert [json.loads(line, parse_constant=pytest.fail) for line in lines]
