"""Reading channel files: formats, layouts, flaws and refusals."""

import logging
import pickle

import numpy as np
import pytest
from scipy.io import savemat

from sdr.config import load_config
from sdr.errors import InputError
from sdr.nodes.terms import terms_of
from sdr.payloads.cellfree.channels.files import view
from sdr.payloads.cellfree.channels.files.playback import Playback
from sdr.payloads.cellfree.channels.inputs import file_figures
from sdr.payloads.cellfree.payload import CellFree
from tests.sdr.array_files.writers import (
    add_object,
    cell,
    compound,
    hdf5,
    mat7,
    mat73,
    netcdf3,
    netcdf4,
    structs,
)
from tests.sdr.payloads.cellfree.channels.reading import SIZES, config, fading, read

H = fading(30, 3, 2, 4).astype(np.complex64)


@pytest.fixture(autouse=True)
def _small_pages(monkeypatch):
    monkeypatch.setattr(view, "_MAX_PAGE_VALUES", 7 * H[0].size)


WRITERS = {
    "c.npy": np.save,
    "fortran.npy": lambda path, h: np.save(path, np.asfortranarray(h)),
    "big-endian.npy": lambda path, h: np.save(path, h.astype(">c16")),
    "plain.npz": lambda path, h: np.savez(path, H=h, positions=np.zeros((3, 2)), pilot=[1j]),
    "packed.npz": lambda path, h: np.savez_compressed(path, np.asfortranarray(h), notes={}),
    "v5.mat": lambda path, h: savemat(path, {"H": h, "fc": 2.4e9, "site": "hall"}),
    "v7.mat": lambda path, h: savemat(path, {"data": {"H": h, "n": 1}}, do_compression=True),
    "v73.mat": lambda path, h: mat73(path, {"H": h}, compression="gzip"),
    "native.h5": lambda path, h: hdf5(path, {"day1/csi": h, "t": np.arange(3)}, chunks=True),
    "compound.hdf5": lambda path, h: hdf5(path, {"H": compound(h, ("Re", "Im"), "f8")}),
    "halves.nc": lambda path, h: hdf5(path, {"csi_real": h.real, "csi_imag": h.imag}),
    "classic.nc": lambda path, h: netcdf3(path, {"csi_real": h.real, "csi_imag": h.imag}),
    "prefixed.mat": lambda path, h: savemat(path, {"real_H": h.real, "imag_H": h.imag}),
    "parts.npy": lambda path, h: np.save(path, np.stack([h.real, h.imag], axis=-1)),
    "halves.mat": lambda path, h: savemat(path, {"Re": h.real, "Im": h.imag.astype("f8")}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_channels(tmp_path, name):
    WRITERS[name](tmp_path / name, H)
    np.testing.assert_allclose(read(tmp_path / name), H, rtol=1e-6)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name, H)
    whole = path.read_bytes()
    for size in (0, 5, 20, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=f"{name}: truncated"):
            read(path)


@pytest.mark.parametrize("name", ["c.npy", "fortran.npy", "v73.mat", "native.h5"])
@pytest.mark.parametrize("axes", ["KNLB", "LBKN", "[antennas, users, blocks, APs]"])
def test_the_axes_may_come_in_any_order(tmp_path, name, axes):
    letters = config("any", f"access.axes={axes}").access.axes
    WRITERS[name](tmp_path / name, np.einsum(f"BLNK->{letters}", H).copy())
    np.testing.assert_allclose(read(tmp_path / name, f"access.axes={axes}"), H, rtol=1e-6)


def test_repeated_axes_merge_as_in_sionnas_layout(tmp_path):
    np.save(tmp_path / "h.npy", H.reshape(2, 3, 5, 3, 2, 2, 2).transpose(0, 3, 4, 5, 6, 1, 2))
    np.testing.assert_allclose(read(tmp_path / "h.npy", "access.axes=BLNKKBB"), H, rtol=1e-6)


def test_antennas_are_dealt_out_among_aps_of_different_sizes(tmp_path):
    np.save(tmp_path / "h.npy", flat := H.reshape(30, 6, 4))
    unequal = "aps.nodes.1.antennas=3", "aps.nodes.2.antennas=1"
    blocks = read(tmp_path / "h.npy", "access.axes=BNK", *unequal).reshape(30, 9, 4)
    np.testing.assert_allclose(blocks[:, [0, 1, 2, 3, 6, 7]], flat, rtol=1e-6)
    assert not blocks[:, [4, 5, 8]].any()


def test_matlab_may_drop_the_axis_of_a_single_user(tmp_path):
    mat73(tmp_path / "h.mat", {"H": H[..., 0]})
    np.testing.assert_allclose(read(tmp_path / "h.mat", "access.users=1"), H[..., :1], rtol=1e-6)


@pytest.mark.parametrize(("scale", "dtype"), [(1e-30, "c8"), (1e30, "c8"), (1e-200, "c16")])
def test_the_absolute_scale_changes_nothing(tmp_path, scale, dtype):
    np.save(tmp_path / "one.npy", H)
    np.save(tmp_path / "scaled.npy", (H.astype(complex) * scale).astype(dtype))
    one, scaled = (Playback(config(tmp_path / name)).set for name in ("one.npy", "scaled.npy"))
    np.testing.assert_allclose(scaled.take(np.arange(30)), one.take(np.arange(30)), rtol=1e-5)
    assert scaled.survey.gain_db - one.survey.gain_db == pytest.approx(20 * np.log10(scale))


def test_flaws_are_left_out_and_counted(tmp_path, caplog):
    flawed = H.copy()
    flawed[..., 0] += 10
    flawed[:, 0, 1] = 0
    flawed[2:, 2, 0] = np.nan
    flawed[0], flawed[8, 1, 1, 3], flawed[29] = np.nan, np.inf, 0
    np.save(path := tmp_path / "h.npy", flawed)
    expected = np.delete(flawed, [0, 8, 29], axis=0)
    expected[:, 2, 0] = 0
    with caplog.at_level(logging.INFO):
        np.testing.assert_allclose(read(path), expected, rtol=1e-6)
    figures = file_figures(config(path))
    assert (figures["file_blocks_left_out"], figures["file_dead_antennas"]) == (3, 2)
    for words in ("left out 3 of 30", "AP 1 antenna 2, AP 3 antenna 1", "3 of 12 links"):
        assert caplog.text.count(words) == 1


def test_complex_numbers_without_phases_draw_a_warning(tmp_path, caplog):
    np.save(tmp_path / "h.npy", abs(H) + 0j)
    read(tmp_path / "h.npy")
    assert "every imaginary part is zero" in caplog.text


def test_blocks_with_a_blocked_user_are_kept_and_counted(tmp_path, caplog):
    blocked = H.copy()
    blocked[5:15, ..., 1] = blocked[12:17, ..., 3] = blocked[..., 0] = blocked[29] = 0
    np.save(tmp_path / "h.npy", blocked)
    np.testing.assert_allclose(read(tmp_path / "h.npy"), blocked[:29], rtol=1e-5)
    assert "in 12 of 30 blocks a user is zero at every AP (users 2, 4)" in caplog.text
    assert "no antenna ever hears user 1" in caplog.text


@pytest.mark.parametrize(
    ("where", "value", "words"),
    [
        (np.s_[:9, :2, :, 1], 0, None),
        (np.s_[:9, :, 0, 1], 0, None),
        (np.s_[..., 1], 0, "no antenna ever hears user 2"),
        (np.s_[:9], 0, "left out 9 of 30"),
        (np.s_[:9, ..., 1], np.nan, "left out 9 of 30"),
        (np.s_[:20, ..., 1], np.nan, "left out 20 of 30"),
    ],
)
def test_other_gaps_are_not_taken_for_a_blocked_user(tmp_path, caplog, where, value, words):
    flawed = H.copy()
    flawed[where] = value
    np.save(tmp_path / "h.npy", flawed)
    read(tmp_path / "h.npy")
    assert "zero at every AP" not in caplog.text
    assert words in caplog.text if words else not caplog.text


def test_gaps_in_most_blocks_count_as_zero(tmp_path, caplog):
    flawed = H.copy()
    flawed[np.arange(30), np.arange(30) % 3, 0] = np.nan
    flawed[4, ..., 1] = np.nan  # a user that nobody heard
    np.save(tmp_path / "h.npy", flawed)
    expected = np.nan_to_num(np.delete(flawed, 4, axis=0))
    np.testing.assert_allclose(read(tmp_path / "h.npy"), expected, rtol=1e-6)
    assert "29 of 30 blocks have NaN" in caplog.text


@pytest.mark.parametrize("write", [netcdf3, netcdf4])
def test_a_fill_value_loses_its_blocks_and_packing_is_undone(tmp_path, write, caplog):
    parts = {name: np.int16(100 * part) for name, part in (("i", H.real), ("q", H.imag))}
    expected = (parts["i"] + 1j * parts["q"]) / 64 + (1 + 1j)
    parts["q"][3:5, 1, 1, 2] = -9999
    attributes = {"_FillValue": np.int16(-9999), "scale_factor": 1 / 64, "add_offset": 1.0}
    write(tmp_path / "h.nc", parts, attributes | {"gain": 3})
    np.testing.assert_allclose(read(tmp_path / "h.nc"), np.delete(expected, [3, 4], 0), rtol=1e-6)
    assert "left out 2 of 30" in caplog.text and "gain = 3 of q is not applied" in caplog.text


@pytest.mark.parametrize("write", [mat7, mat73])
def test_deepmimos_cells_and_a_struct_array_are_joined(tmp_path, write):
    users = [
        cell([{"channel": H[:, ap, None, :, k].transpose(1, 2, 0)} for k in range(4)])
        for ap in range(3)
    ]
    links = structs(coeff=[H[..., k].reshape(30, 6).T for k in range(4)])
    write(path := tmp_path / "h.mat", {"dataset": cell([{"user": u} for u in users]), "c": links})
    for axes in ("LKKNB", "KNB"):
        np.testing.assert_allclose(read(path, f"access.axes={axes}"), H, rtol=1e-6)
    one = read(path, "access.variable=dataset{2}.user.channel", "access.axes=KKNB", "aps.count=1")
    np.testing.assert_allclose(one, H[:, 1:2], rtol=1e-6)


def test_the_parts_may_lie_along_any_axis(tmp_path, caplog):
    np.save(path := tmp_path / "h.npy", [H.real, H.imag])
    with pytest.raises(InputError, match=r"--set access\.axes=CBLNK"):
        read(path)
    np.testing.assert_allclose(read(path, "access.axes=CBLNK"), H, rtol=1e-6)
    assert not caplog.text
    np.save(path, np.stack([abs(H), np.angle(H)], axis=-1))
    read(path)
    assert "magnitudes and phases" in caplog.text


def test_a_matlab_object_is_skipped_or_named(tmp_path):
    for name, array in (("h.mat", H), ("real.mat", H.real)):
        savemat(tmp_path / name, {"H": array})
        add_object(tmp_path / name)
    np.testing.assert_allclose(read(tmp_path / "h.mat"), H, rtol=1e-6)
    with pytest.raises(InputError, match="it also holds a MATLAB object"):
        read(tmp_path / "real.mat")


def test_a_variable_is_chosen_by_name(tmp_path):
    savemat(path := tmp_path / "h.mat", {"up": {"H": H}, "down": 2 * H})
    with pytest.raises(InputError, match=r"several.*up\.H \[30, 3, 2, 4\], down.*access.variable"):
        read(path)
    with pytest.raises(InputError, match="no variable 'side'"):
        read(path, "access.variable=side")
    np.testing.assert_allclose(read(path, "access.variable=/up/h"), H, rtol=1e-6)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("h.npy", lambda path: np.save(path, H.real), "real numbers only"),
        ("h.mat", lambda path: savemat(path, {"re": H.real, "im": H.imag[0]}), "real numbers only"),
        ("h.npy", lambda path: np.save(path, np.array([Trap()])), "pickled"),
        ("h.npz", lambda path: np.savez(path, H=np.array([Trap()])), "pickled"),
        ("h.pkl", lambda path: path.write_bytes(pickle.dumps(Trap())), "pickled"),
        ("h.npy", lambda path: np.save(path, H[:0]), "has 0 blocks"),
        ("h.npy", lambda path: np.save(path, H * np.nan), "none of its 30 blocks"),
        ("h.npy", lambda path: np.save(path, H * 0), "none of its 30 blocks"),
        ("h.npy", lambda path: np.save(path, np.where(H[9, 0, 0, 0] == H, 9e36, H)), "with NaN"),
        ("h.csv", lambda path: path.write_text("1,2\n3,4\n"), "none of the formats"),
        ("h.h5", lambda path: hdf5(path, {}), "holds no arrays"),
        ("h.h5", lambda path: hdf5(path, {"H": None}, shape=(2**40, 3, 2, 4), dtype="c8"), "most"),
        ("folder", lambda path: path.mkdir(), "not a file"),
        ("absent.npy", lambda path: None, "No such file"),
    ],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, name, write, cause):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(tmp_path / name)


def test_nodes_agree_by_content_and_find_the_file_beside_their_config(tmp_path):
    terms = []
    for host, array in (("a", H), ("b", H), ("c", H[::-1])):
        (folder := tmp_path / host).mkdir()
        np.save(folder / "h.npy", array)
        (folder / "users.csv").write_text("0,5\n1,5\n2,5\n3,5\n")
        keys = "access: {source: file, path: h.npy, user_positions_m: users.csv}"
        (folder / "lab.yaml").write_text(keys)
        testbed = load_config(folder / "lab.yaml", SIZES)
        terms.append(terms_of(testbed, 1) | CellFree(testbed).terms())
    assert terms[0] == terms[1]
    assert [key for key in terms[0] if terms[0][key] != terms[2][key]] == ["access.path"]
