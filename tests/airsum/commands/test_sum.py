import json
import subprocess
import sys

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from airsum.sum_files import check_output, read_inputs, write_sum
from sdr.errors import InputError
from tests.sdr.sums.small import SETTINGS

GIVEN = np.random.default_rng(1).standard_normal((5, 6, 4))


def airsum_sum(folder, *arguments):
    command = [sys.executable, "-m", "airsum", "sum", *arguments, *(f"--set={s}" for s in SETTINGS)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_files_of_every_format_are_added(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(GIVEN[0]))
    np.savez(tmp_path / "b.npz", weights=GIVEN[1])
    savemat(tmp_path / "c.mat", {"w": GIVEN[2]})
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file["layer/w"] = GIVEN[3]
    np.savetxt(tmp_path / "e.csv", GIVEN[4], delimiter=",")
    names = sorted(path.name for path in tmp_path.iterdir())
    done = airsum_sum(tmp_path, *names, "--out", "total.npy", "--json")
    assert (done.returncode, done.stderr) == (0, "")
    figures = json.loads(done.stdout)
    assert (figures["shape"], figures["contributors"]) == ([6, 4], [1, 2, 3, 4, 5])
    assert figures["simulated"] and figures["error_db"] < -27
    assert np.load(tmp_path / "total.npy") == pytest.approx(GIVEN.sum(axis=0), abs=0.2)


def test_a_bad_file_gets_one_message_and_leaves_the_old_sum(tmp_path):
    np.save(tmp_path / "a.npy", GIVEN[0])
    np.save(tmp_path / "b.npy", GIVEN[1].T)
    (tmp_path / "total.npy").write_text("earlier")
    done = airsum_sum(tmp_path, "a.npy", "b.npy", "--out", "total.npy")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == (
        "error: b.npy: has the shape (4, 6), but a.npy has (6, 4); give all arrays one shape\n"
    )
    assert (tmp_path / "total.npy").read_text() == "earlier"


@pytest.mark.slow
def test_a_sum_that_lacks_a_file_is_a_failure(tmp_path):
    for name, values in zip("abc", GIVEN, strict=False):
        np.save(tmp_path / name, values)
    far = "--set=sim.nodes.ap3.distance_m=3000"
    done = airsum_sum(tmp_path, "a.npy", "b.npy", "c.npy", "--out", "total.npy", far)
    assert done.returncode == 1 and "error: the sum lacks c.npy (AP 3)" in done.stderr
    assert np.load(tmp_path / "total.npy") == pytest.approx(GIVEN[0] + GIVEN[1], abs=0.2)


@pytest.mark.parametrize("values", [[1, np.inf], [], ["text"], np.array([{}], object)])
def test_a_file_without_finite_numbers_is_named(tmp_path, values):
    np.save(tmp_path / "bad.npy", values)
    with pytest.raises(InputError, match=r"bad\.npy: "):
        read_inputs([tmp_path / "bad.npy"], "")


@pytest.mark.parametrize("suffix", [".npy", ".NPZ", ".mat", ".h5", ".csv"])
def test_a_sum_reads_back_exactly(tmp_path, suffix):
    write_sum(out := tmp_path / f"total{suffix}", GIVEN[0])
    assert np.array_equal(read_inputs([out], "")[0], GIVEN[0])
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize(
    ("out", "words"),
    [
        ("total", "name a file that ends in"),
        ("nowhere/total.npy", "is no folder that can be written"),
        ("./a.npy", "one of the arrays to add"),
        ("total.csv", "a table takes real values on one or two axes"),
    ],
)
def test_an_output_that_would_fail_is_refused_beforehand(tmp_path, out, words):
    with pytest.raises(InputError, match=words):
        check_output(tmp_path / out, [tmp_path / "a.npy"], [GIVEN])
