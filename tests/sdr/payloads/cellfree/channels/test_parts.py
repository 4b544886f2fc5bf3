"""Real and imaginary parts that a file keeps apart."""

import h5py
import numpy as np
import pytest

from sdr.errors import InputError
from tests.sdr.array_files.writers import hdf5, labelled
from tests.sdr.payloads.cellfree.channels.reading import fading, read

H = fading(9, 3, 2, 4)
PARTS = np.stack([H.real, H.imag], -1)


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize(("users", "order"), [(2, "blkn"), (4, "kbln")])
def test_a_pair_is_joined_by_the_names_of_its_axes(tmp_path, version, users, order):
    h = H[..., :users]
    arrays = {"H_re": ("blnk", h.real), "H_im": (order, np.einsum(f"blnk->{order}", h.imag))}
    labelled(tmp_path / "h.nc", arrays, version=version)
    np.testing.assert_allclose(read(tmp_path / "h.nc", f"access.users={users}"), h, 1e-6)


@pytest.mark.parametrize("keys", [[], ["access.variable=H"], ["access.variable=H_re"]])
def test_a_pair_of_unequal_length_is_told_its_shapes(tmp_path, keys):
    hdf5(tmp_path / "h.h5", {"H_re": H.real, "H_im": H.imag[:8]})
    with pytest.raises(InputError, match=r"shape, H_re \[9, 3, 2, 4\] and H_im \[8, 3, 2, 4\]"):
        read(tmp_path / "h.h5", *keys)


@pytest.mark.parametrize("version", [3, 4])
def test_the_labels_of_the_parts_are_followed(tmp_path, version):
    for name, step in (("reim.nc", 1), ("imre.nc", -1)):
        arrays, words = {"H": ("blnkc", PARTS[..., ::step])}, {"c": ["real", "imag"][::step]}
        labelled(tmp_path / name, arrays, words, version)
        np.testing.assert_allclose(read(tmp_path / name), H, 1e-6)
    labelled(tmp_path / "db.nc", arrays, {"c": ["mag_db", "phase_deg"]}, version)
    with pytest.raises(InputError, match="holds 'mag_db' and 'phase_deg'; save the real"):
        read(tmp_path / "db.nc")


def test_a_last_axis_of_two_is_announced_and_doubted(tmp_path, caplog):
    caplog.set_level("INFO")
    np.save(tmp_path / "h.npy", PARTS)
    read(tmp_path / "h.npy")
    assert "last axis is taken as the real and the imaginary part" in caplog.text
    assert "WARNING" not in caplog.text
    polar = np.stack([20 * np.log10(np.abs(H)) - 80, np.angle(H, deg=True)], -1)
    hdf5(tmp_path / "db.h5", {"H": polar}, {"units": "dB"})
    read(tmp_path / "db.h5")
    assert "H has the unit dB" in caplog.text and "all have one sign" in caplog.text


@pytest.mark.parametrize("chunks", [None, (2, 3, 2, 4)])
def test_an_array_type_of_two_numbers_is_read(tmp_path, chunks):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", H.shape, np.dtype(("f8", (2,))), chunks=chunks)[...] = PARTS
    np.testing.assert_allclose(read(tmp_path / "h.h5"), H, 1e-6)
