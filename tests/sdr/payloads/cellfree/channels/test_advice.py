"""What is proposed for an array that does not fit the config."""

import itertools
import math
import re

import numpy as np
import pytest
from scipy.io import savemat

from sdr.array_files.stored import in_memory
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.files.advice import candidates
from sdr.payloads.cellfree.channels.files.axes import Sizes
from tests.sdr.payloads.cellfree.channels.reading import fading, read

IN_ORDER = " if the axes are in the right order"


def refusal(path, *keys):
    with pytest.raises(InputError) as caught:
        read(path, *keys)
    return str(caught.value)


@pytest.mark.parametrize("name", ["h.npy", "h.mat"])
@pytest.mark.parametrize(
    ("shape", "keys", "remedy"),
    [
        ((6, 100, 4), [], "--set access.axes=NBK"),
        ((4, 2, 3, 500), [], "--set access.axes=KNLB"),
        ((6, 100), ["access.users=1"], "--set access.axes=NB"),
        (
            (6, 7, 42),
            ["aps.count=42", "aps.antennas=1", "access.users=1", "ota.streams=1"],
            "--set access.axes=BBN",
        ),
        ((5, 3, 2, 4, 1, 1, 8), [], "--set access.axes=BLNKKBB"),
        ((4, 6, 4), [], "--set access.axes=BNK (or KNB, which fits as well)"),
        (
            (50, 42, 1, 4),
            [],
            "--set aps.count=42 --set aps.antennas=1 --set ota.streams=1" + IN_ORDER,
        ),
        ((50, 42, 4), ["access.axes=BNK"], "--set aps.antennas=14" + IN_ORDER),
        (
            (50, 7, 6, 8),
            [],
            "--set aps.count=7 --set aps.antennas=6 --set access.users=8" + IN_ORDER,
        ),
    ],
)
def test_the_options_that_are_proposed_work(tmp_path, name, shape, keys, remedy):
    path, keys, h = tmp_path / name, ["ota.streams=2", *keys], fading(*shape)
    np.save(path, h) if name == "h.npy" else savemat(path, {"h": h})
    message = refusal(path, *keys)
    assert f"has the shape {list(shape)}, but this config expects [blocks, " in message
    assert message.endswith(f"; use {remedy}")
    assert read(path, *keys, *re.findall(r"\S+=\S+", remedy)).size == h.size


@pytest.mark.parametrize("shape", [(4, 2, 21, 500), (50, 42, 4), (500, 42), (9, 3, 2, 129)])
def test_no_options_are_proposed_if_none_fit(tmp_path, shape):
    savemat(tmp_path / "h.mat", {"h": fading(*shape)})
    assert "--set" not in refusal(tmp_path / "h.mat")


def test_each_array_that_may_be_meant_is_listed(tmp_path):
    savemat(path := tmp_path / "h.mat", {"R": fading(2, 5, 3, 4), "H": (h := fading(6, 50, 4))})
    assert refusal(path).endswith(
        "use --set access.variable=H --set access.axes=NBK; "
        "or --set access.variable=R --set access.axes=NBLK"
    )
    np.testing.assert_allclose(read(path, "access.axes=NBK")[7], h[:, 7].reshape(3, 2, 4), 1e-6)


def test_the_candidates_are_those_that_trying_every_letter_finds():
    rng, sizes, seen = np.random.default_rng(0), Sizes((2, 2, 2), 4), 0
    for _ in range(100):
        shape = tuple(rng.choice([2, 3, 4, 6, 5], rng.integers(2, 6)).tolist())
        fitting = {}
        for letters in map("".join, itertools.product("BLNK", repeat=len(shape))):
            pairs = list(zip(shape, letters, strict=True))
            found = [math.prod(size for size, axis in pairs if axis == kind) for kind in "LNK"]
            if found in ([3, 2, 4], [1, 6, 4]):
                fitting[letters] = sum(max(letters.count(kind) - 1, 0) for kind in "LNK")
        simplest = [letters for letters in fitting if fitting[letters] == min(fitting.values())]
        proposed = candidates(in_memory("", np.empty(shape, complex)), None, sizes)
        assert sorted(proposed) == sorted(simplest)
        seen += len(proposed) > 1
    assert seen > 10
