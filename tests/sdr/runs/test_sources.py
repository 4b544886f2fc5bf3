"""Runs whose truth rests on more than the seed."""

import numpy as np
import pytest

from sdr.errors import InputError
from sdr.runs import read_run
from sdr.runs.replay import Replay
from tests.sdr.runs.small import edit_text, record, small


def rayleigh(path, seed):
    parts = np.random.default_rng(seed).standard_normal((200, 2, 2, 2, 2))
    np.save(path, parts @ [1, 1j])


def test_a_channel_file_may_move_but_not_change(tmp_path):
    path, moved = tmp_path / "channels.npy", tmp_path / "moved.npy"
    rayleigh(path, 1)
    seen = record(small({"access.source": "file", "access.path": path}), 3, tmp_path / "run")
    assert seen.summary.score.symbols
    assert read_run(seen.path).figures["file_blocks"] == 200
    path.rename(moved)
    with pytest.raises(InputError, match=r"channels\.npy.*--set access\.path"):
        Replay(seen.path)
    assert Replay(seen.path, [f"access.path={moved}"])() == seen.summary
    rayleigh(path, 2)
    with pytest.raises(InputError, match="not the file that the run read"):
        Replay(seen.path)


def test_blocks_that_were_counted_in_the_order_of_storage_are_replayed(tmp_path):
    path, h = tmp_path / "h.npy", np.random.default_rng(0).normal(size=(5, 4, 3, 2, 2, 2, 2))
    h = h @ [1, 1j]
    np.save(path, h.transpose(2, 1, 0, 3, 4, 5).reshape(-1, 2, 2, 2))
    seen = record(small({"access.source": "file", "access.path": path}), 2, tmp_path / "run")
    # Version 0.1.0 gave the same recording for this column-major array.
    np.save(path, np.asfortranarray(h))
    edit_text(seen.path / "config.yaml", "axes: BLNK", "axes: BBBLNK")
    assert Replay(seen.path)() == seen.summary
    np.save(path, np.asfortranarray(h[::-1]))
    with pytest.raises(InputError, match="not the file that the run read"):
        Replay(seen.path)


def test_positions_outlive_their_file(tmp_path):
    path = tmp_path / "users.csv"
    path.write_text("x,y\n10.1,-3\n-25,40.7\n")
    testbed = small({"access.user_positions_m": path, "access.csi": "mmse"})
    seen = record(testbed, 2, tmp_path / "run")
    path.unlink()
    assert read_run(seen.path).testbed.access.user_positions_m == ((10.1, -3, 0), (-25, 40.7, 0))
    assert Replay(seen.path)() == seen.summary


def test_live_users_replay_exactly_and_under_another_detector(tmp_path):
    seen = record(small({"access.source": "live"}), 8, tmp_path)
    assert seen.summary.score.symbols
    assert Replay(tmp_path)() == seen.summary
    assert read_run(tmp_path).summary.figures() == seen.summary.figures()
    other = Replay(tmp_path, ["receiver.detector=ml"])().score
    assert other.symbols == seen.summary.score.symbols
    assert other.symbol_errors_wired <= seen.summary.score.symbol_errors_wired
