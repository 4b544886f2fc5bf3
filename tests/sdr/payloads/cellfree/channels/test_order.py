"""The order of a file's blocks, and how much of the file a sweep or a run meets."""

import json

import numpy as np
import pytest
from scipy.io import savemat
from scipy.stats import norm

from airsum.sweep import journal, make_grid, run_points
from sdr.cli.presentation import present
from sdr.payloads.cellfree.channels.files import scratch, view
from sdr.payloads.cellfree.channels.files.playback import Playback
from sdr.payloads.cellfree.channels.files.scratch import Scratch
from sdr.payloads.cellfree.payload import CellFree
from sdr.runs import read_run
from sim_backend.simulation import run_nodes
from tests.sdr.array_files.writers import hdf5, mat73, netcdf3
from tests.sdr.payloads.cellfree.channels.reading import config, fading, read

ONE_LINK = ["aps.count=1", "aps.antennas=1", "access.users=1", "access.modulation=bpsk"]


def halves(array):
    return {"h_re": array.real, "h_im": array.imag}


def chunks_of(rng, array):
    return tuple(int(rng.integers(1, size + 1)) for size in array.shape)


WRITERS = {
    "c.npy": lambda path, h, rng: np.save(path, h),
    "fortran.npy": lambda path, h, rng: np.save(path, np.asfortranarray(h)),
    "v7.mat": lambda path, h, rng: savemat(path, {"h": h}),
    "v73.mat": lambda path, h, rng: mat73(path, {"h": h}, chunks=chunks_of(rng, h.T)),
    "chunked.h5": lambda path, h, rng: hdf5(path, halves(h), chunks=chunks_of(rng, h)),
    "records.nc": lambda path, h, rng: netcdf3(path, halves(h), records=True),
}


@pytest.fixture
def large(monkeypatch):
    """Treat every file as a large one."""
    monkeypatch.setattr(view, "_HELD_BYTES", 0)
    monkeypatch.setattr(view, "_TILE_VALUES", 24 * 5)
    monkeypatch.setattr(view, "_MAX_PAGE_VALUES", 24 * 7)


@pytest.mark.parametrize("seed", range(8))
def test_blocks_follow_the_axes_however_they_are_stored(tmp_path, request, seed):
    if seed > 1:
        request.getfixturevalue("large")
    rng = np.random.default_rng(seed)
    order = np.arange(7) if seed == 2 else rng.permutation(7)
    axes = "".join("BBSLNKK"[axis] for axis in order)
    h = fading(3, 4, 2, 3, 2, 2, 2, seed=seed).transpose(order).copy()
    merged = sorted(range(7), key=lambda axis: "BSLNK".index(axes[axis]))
    fingerprints = set()
    for name, write in WRITERS.items():
        write(tmp_path / name, h, rng)
        found = read(tmp_path / name, f"access.axes={axes}")
        np.testing.assert_allclose(
            found, h.transpose(merged).reshape(24, 3, 2, 4), 1e-6, 0, True, name
        )
        channels = Playback(config(tmp_path / name, f"access.axes={axes}")).set
        fingerprints.add((channels.fingerprint, channels.survey.gain_db))
        some = rng.integers(24, size=9)
        np.testing.assert_array_equal(channels.take(some), channels.take(np.arange(24))[some])
    assert len(fingerprints) == 1


def test_without_room_for_a_copy_the_file_is_read_in_place(tmp_path, large, monkeypatch, caplog):
    monkeypatch.setattr(scratch, "_SPARE_BYTES", 2**62)
    np.save(tmp_path / "h.npy", np.asfortranarray(h := fading(5, 6, 3, 2, 4)))
    found = read(tmp_path / "h.npy", "access.axes=BBLNK")
    np.testing.assert_allclose(found, h.reshape(30, 3, 2, 4), rtol=1e-6)
    assert "set TMPDIR" in caplog.text


@pytest.mark.skipif("sys.platform != 'linux'")
def test_a_copy_is_shared_under_its_key_and_only_while_it_lasts(monkeypatch):
    monkeypatch.setattr(scratch.os, "environ", {})
    layout, values = ((3, 2), np.dtype("f8")), np.arange(6.0).reshape(3, 2)
    first = Scratch.new(*layout)
    first.write(np.s_[:, :], values)
    assert Scratch.inherited("a", *layout) is None
    first.share("a")
    np.testing.assert_array_equal(Scratch.inherited("a", *layout).read_rows(1, 3), values[1:])
    del first
    second = Scratch.new(*layout)  # It takes over the first one's descriptor.
    second.share("b")
    assert Scratch.inherited("a", *layout) is None


def test_drops_that_cut_across_the_axes_draw_a_warning(tmp_path, caplog):
    savemat(path := tmp_path / "h.mat", {"h": (h := fading(2, 4, 3, 6, 5))})
    read(path, "access.axes=NKLBB", "access.blocks_per_drop=5")
    assert not caplog.text
    read(path, "access.axes=NKLBB", "access.blocks_per_drop=6")
    assert "--set access.axes=NKLSB" in caplog.text
    found = read(path, "access.axes=NKLSB", "access.blocks_per_drop=6")
    np.testing.assert_allclose(found[6:12], h[..., 1].transpose(3, 2, 0, 1), rtol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_drops_sweeps_and_frames_agree_with_counting(tmp_path, seed):
    rng = np.random.default_rng(seed)
    blocks, length = int(rng.integers(1, 400)), int(rng.choice([1, 3, 20, 90, 1000]))
    usable = np.repeat(rng.random(blocks) < 0.7, 5)[:blocks] | (np.arange(blocks) == 0)
    np.save(tmp_path / "h.npy", np.where(usable, 1j, np.nan).reshape(-1, 1, 1, 1))
    playback = Playback(config(tmp_path / "h.npy", *ONE_LINK, f"access.blocks_per_drop={length}"))
    count, drop_of = usable.sum(), np.unique(np.flatnonzero(usable) // length, False, True)[1]
    drops, indices = playback.spread(0, 2 * count)
    assert sorted(indices[:count]) == sorted(indices[count:]) == list(range(count))
    assert drops.tolist() == drop_of[indices].tolist()
    assert playback.spread(count // 2, count)[1].tolist() == indices[count // 2 :][:count].tolist()
    seen = set()
    for sequence in range(playback.frames_for_all(7)):
        assert playback.blocks_played(sequence, 7) == len(seen)
        drop, held = playback.frame(sequence, 7)
        assert set(drop_of[held]) == {drop}
        seen |= set(held)
    assert len(seen) == playback.blocks_played(playback.frames_for_all(7), 7) == count


def test_a_short_sweep_measures_the_whole_file_and_names_its_share(tmp_path, caplog):
    """The user walks away. With BPSK, each block's error rate is Q(sqrt(2 SNR))."""
    gains = np.geomspace(4, 0.25, 20_000)
    np.save(tmp_path / "h.npy", 1j * np.sqrt(gains).reshape(-1, 1, 1, 1))
    keys = ["access.source=file", f"access.path={tmp_path}/h.npy", "access.reference_gain_db=0"]
    points = make_grid(None, [], [*keys, *ONE_LINK, "access.blocks_per_drop=2000"])
    [row] = run_points(points, 2000, workers=1)
    assert row["ser_wired_low"] < norm.sf(np.sqrt(2 * gains)).mean() < row["ser_wired_high"]
    assert row["ser_wired_high"] < 1.2 * row["ser_wired_low"]
    assert row["file_share_used"] == 0.1
    assert "used 10% of the channel file" in caplog.text and "--blocks 20000" in caplog.text


def test_a_short_run_names_its_share(tmp_path, capsys):
    np.save(tmp_path / "h.npy", fading(5000, 1, 2, 4))
    testbed = config(tmp_path / "h.npy", "aps.count=1")
    played = 2 * CellFree(testbed).layout.blocks
    present(testbed, 2, lambda seen: run_nodes(testbed, 2, seen), False, tmp_path / "run")
    assert f"played {played:,} of the channel file's 5,000 blocks" in capsys.readouterr().out
    assert read_run(tmp_path / "run").figures["file_share_used"] == played / 5000


def test_a_sweep_is_not_resumed_after_a_reader_has_changed(tmp_path, monkeypatch):
    np.save(tmp_path / "h.npy", fading(20, 1, 1, 1))
    points = make_grid(None, [], ["access.source=file", f"access.path={tmp_path}/h.npy", *ONE_LINK])
    [before] = run_points(points, 20, workers=1, journal=(path := tmp_path / "journal"))
    entry = json.loads(path.read_text())
    entry["tally"]["searches_bounded"] = 7
    path.write_text(json.dumps(entry) + "\n")
    assert run_points(points, 20, workers=1, journal=path)[0]["searches_bounded"] == 7
    (tmp_path / "reader.py").write_text("# edited")
    monkeypatch.setattr("sdr.array_files.__path__", [str(tmp_path)])
    monkeypatch.setattr(
        "airsum.sweep.runner.code_fingerprint", journal.code_fingerprint.__wrapped__
    )
    assert run_points(points, 20, workers=1, journal=path) == [before]
