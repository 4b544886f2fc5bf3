"""Links, groups and chunks of HDF5 files."""

import h5py
import numpy as np
import pytest

from sdr.array_files import hdf5 as reader
from sdr.array_files.formats import list_arrays
from sdr.errors import InputError
from tests.sdr.array_files.writers import hdf5
from tests.sdr.payloads.cellfree.channels.reading import fading, read

H = fading(9, 3, 2, 4)


def test_links_are_followed_within_the_file_alone(tmp_path):
    hdf5(tmp_path / "other.h5", {"day/x": H})
    hdf5(path := tmp_path / "h.h5", {"raw/x": H})
    with h5py.File(path, "a") as file:
        file["H"], file["last"] = h5py.SoftLink("/raw/x"), h5py.SoftLink("raw")
        file["raw/y"], file["loop"] = file["raw/x"], h5py.SoftLink("/loop")
        file["out"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "/day")
        file["via"] = h5py.SoftLink("/out/x")
    for name in ("''", "H", "last/x", "raw/y"):
        np.testing.assert_allclose(read(path, f"access.variable={name}"), H, 1e-6)
    for name, cause in {"out": "another file", "via": "another file", "loop": "nothing"}.items():
        with pytest.raises(InputError, match=f"{name} is a link .*{cause}"):
            read(path, f"access.variable={name}")


def test_attributes_above_an_array_are_named_once(tmp_path, caplog):
    hdf5(path := tmp_path / "h.h5", {"day/one/H_re": H.real, "day/one/H_im": H.imag})
    with h5py.File(path, "a") as file:
        file.attrs["scale_factor"], file["day"].attrs["missing_value"] = 2.0, -9999.0
        file.create_group("night").attrs["add_offset"] = 1.0
    np.testing.assert_allclose(read(path), H, 1e-6)
    assert caplog.text.count("scale_factor of the file is not applied") == 1
    assert "missing_value of the group day is not applied" in caplog.text
    assert "add_offset" not in caplog.text


def test_one_read_touches_few_chunks(tmp_path, monkeypatch):
    hdf5(tmp_path / "h.h5", {"H": H}, chunks=(2, 1, 1, 1))
    [stored], sizes, plain = list_arrays(tmp_path / "h.h5"), [], h5py.Dataset.__getitem__

    def counted(dataset, box):
        sizes.append((values := plain(dataset, box)).size)
        return values

    monkeypatch.setattr(reader, "_MAX_CHUNKS", 5)
    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    box = (slice(1, 8), slice(1, None), slice(None), slice(None))
    np.testing.assert_array_equal(stored.read(box), H[box])
    assert max(sizes) <= 2 * 5 and sum(sizes) == H[box].size


def test_a_range_that_is_no_numbers_draws_a_warning(tmp_path, caplog):
    hdf5(tmp_path / "h.h5", {"H": H}, {"valid_range": "all"})
    np.testing.assert_allclose(read(tmp_path / "h.h5"), H, 1e-6)
    assert "valid_range = 'all', which cannot be applied" in caplog.text
