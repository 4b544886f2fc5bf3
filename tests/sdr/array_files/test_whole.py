"""Reading a plain array from each format."""

import h5py
import numpy as np
import pytest
import scipy.sparse
from scipy.io import savemat

from sdr.array_files.raw import Raw
from sdr.array_files.whole import read_array
from sdr.errors import InputError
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

Z = np.random.default_rng(0).normal(size=(5, 3, 2, 2)) @ [1, 1j]
X = Z.real.copy()
WRITERS = {
    "c.npy": lambda path, arrays: np.save(path, *arrays.values()),
    "f.npy": lambda path, arrays: np.save(path, np.asfortranarray(*arrays.values())),
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v6.mat": savemat,
    "v7.mat": mat7,
    "v73.mat": mat73,
    "plain.h5": hdf5,
    "gzip.h5": lambda path, arrays: hdf5(path, arrays, compression="gzip"),
    "3.nc": netcdf3,
    "records.nc": lambda path, arrays: netcdf3(path, arrays, records=True),
    "4.nc": netcdf4,
}
NAMED = [name for name in WRITERS if not name.endswith(".npy")]


def read(path, variable=""):
    return read_array(path, variable, most_values=1000)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("dtype", ["f8", "f4", "i2"])
def test_every_format_gives_the_array_as_it_was_saved(tmp_path, name, dtype):
    WRITERS[name](tmp_path / name, {"x": (given := (100 * X).astype(dtype))})
    np.testing.assert_array_equal(read(tmp_path / name), given, strict=True)


@pytest.mark.parametrize("name", NAMED)
def test_a_pair_is_joined_and_its_halves_can_be_named(tmp_path, name):
    WRITERS[name](tmp_path / name, {"z_re": Z.real, "z_im": Z.imag})
    np.testing.assert_array_equal(read(tmp_path / name), Z, strict=True)
    np.testing.assert_array_equal(read(tmp_path / name, "z_im"), Z.imag)


@pytest.mark.parametrize(
    "names",
    [
        "real_H imag_H",
        "HReal HImag",
        "Hr Hi",
        "H_r H_i",
        "Hre Him",
        "reH imH",
        "I Q",
        "csi_i csi_q",
        "real imaginary",
        "real_part imag_part",
        "csi/re csi/im",
        "real/csi imag/csi",
        "H_real_1 H_imag_1",
    ],
)
def test_pairs_are_known_by_their_usual_names(tmp_path, names):
    hdf5(tmp_path / "z.h5", dict(zip(names.split(), (Z.real, Z.imag), strict=True)))
    np.testing.assert_array_equal(read(tmp_path / "z.h5"), Z)


def test_the_halves_may_differ_in_storage_order(tmp_path):
    np.savez(tmp_path / "z.npz", re=np.asfortranarray(Z.real), im=Z.imag.copy())
    np.testing.assert_array_equal(read(tmp_path / "z.npz"), Z)


@pytest.mark.parametrize("given", [np.array(2.5), X > 0, X.astype(">f8"), Z, np.zeros((0, 3))])
def test_any_kind_of_number_is_read(tmp_path, given):
    np.save(tmp_path / "x.npy", given)
    np.savez(tmp_path / "x.npz", given)
    hdf5(tmp_path / "x.h5", {"x": given, "note": "text"})
    for path in tmp_path.iterdir():
        found = read(path)
        assert (found.dtype, found.shape) == (given.dtype.newbyteorder("="), given.shape)
        assert (found == given).all()


@pytest.mark.parametrize("write", [netcdf3, netcdf4])
@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.float32([1, -9999, 3]), {"_FillValue": np.float32(-9999)}, [1, np.nan, 3]),
        (np.float32([1, 1e20, 3]), {"missing_value": np.float64(1e20)}, [1, np.nan, 3]),
        (np.int16([1, 2, 3]), {"missing_value": np.int16([1, 3])}, [np.nan, 2, np.nan]),
        (np.float32([1, -999, 3]), {"missing_value": "-999"}, [1, np.nan, 3]),
        (np.float32([1, 9.96921e36, 3]), {}, [1, np.nan, 3]),
        (np.int16([1, -32767, 3]), {}, [1, np.nan, 3]),
        (np.int16([10, 20, 30]), {"valid_max": 6.0, "scale_factor": 0.25}, [2.5, 5, np.nan]),
        (np.int8([1, -127, 3]), {}, [1, -127, 3]),
        (np.int16([1, 2, 3]), {"valid_range": np.int16([2, 2])}, [np.nan, 2, np.nan]),
        (np.int16([1, 2, 3]), {"valid_min": 2, "scale_factor": 0.25}, [np.nan, 0.5, 0.75]),
        (np.int16([1, 2, 3]), {"valid_max": 2, "add_offset": 10}, [11, 12, np.nan]),
        (
            np.int16([4, 2, 8]),
            {"scale_factor": 0.5, "add_offset": 1, "_FillValue": 2},
            [3, np.nan, 5],
        ),
        (np.int8([1, -1, -2]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [1, np.nan, 254]),
    ],
)
def test_missing_and_packed_values_follow_netcdf(tmp_path, write, stored, attributes, expected):
    write(tmp_path / "x.nc", {"x": stored}, attributes)
    np.testing.assert_array_equal(read(tmp_path / "x.nc"), expected)


def test_complex_values_are_marked_and_packed_too(tmp_path):
    path, given = tmp_path / "z.h5", np.array([2 + 4j, -9 - 9j, 6j])
    hdf5(path, {"z": compound(given, kind="i2")}, {"_FillValue": -9, "scale_factor": 0.5})
    np.testing.assert_array_equal(read(path), [1 + 2j, np.nan, 3j])
    hdf5(path, {"z": given}, {"_FillValue": -9 - 9j})
    np.testing.assert_array_equal(read(path), [2 + 4j, np.nan, 6j])


def test_a_variable_that_was_copied_without_its_scales_is_read(tmp_path):
    netcdf4(tmp_path / "x.nc", {"x": X}, {"units": h5py.Empty("S1")})
    with h5py.File(tmp_path / "x.nc") as whole, h5py.File(tmp_path / "x.h5", "w") as part:
        whole.copy("x", part)
    np.testing.assert_array_equal(read(tmp_path / "x.h5"), X)


def test_what_hdf5_never_wrote_is_missing(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("x", (3,), "f4", fillvalue=-9999)[:2] = 1, 0
    np.testing.assert_array_equal(read(tmp_path / "x.h5"), [1, 0, np.nan])


@pytest.mark.parametrize("name", ["scale", "Scale_Factor", "nodata", "fill_value", "offset"])
def test_an_attribute_that_is_not_applied_is_named(tmp_path, caplog, name):
    hdf5(tmp_path / "x.h5", {"x": X}, {name: 7, "long_name": "a title"})
    np.testing.assert_array_equal(read(tmp_path / "x.h5"), X)
    assert [f"{name} = 7 of x is not applied" in text for text in caplog.messages] == [True]


@pytest.mark.parametrize("write", [mat7, mat73])
def test_cells_and_struct_arrays_join_along_leading_axes(tmp_path, write):
    path, blocks = tmp_path / "z.mat", list(Z[:4])
    sites = cell([{"user": cell([{"H": z, "n": "a"} for z in pair])} for pair in (Z[:2], Z[2:4])])
    write(path, {"sites": sites, "c": structs((2, 2), H=blocks), "one": cell([Z]), "s": {"H": Z}})
    for variable, expected in {
        "sites.user.H": Z[:4].reshape(2, 2, 3, 2),
        "sites{2}.user.H": Z[2:4],
        "sites.user{2}.H": Z[1:4:2],
        "sites{2}.user{1}.H": Z[2],
        "c.H": Z[:4].reshape(2, 2, 3, 2),
        "c(1,2).H": Z[1],
        "c(2).H": Z[2],
        "one": Z,
        "one{1}": Z,
        "/s/h": Z,
    }.items():
        np.testing.assert_array_equal(read(path, variable), expected, variable, strict=True)
    with pytest.raises(InputError, match=r"no variable 'c\(5\).H'"):
        read(path, "c(5).H")


@pytest.mark.parametrize("write", [mat7, mat73])
def test_unlike_cells_are_refused_until_one_is_named(tmp_path, write):
    write(path := tmp_path / "z.mat", {"a": cell([Z, Z[:2]]), "b": cell([Z, "text", 2 * Z])})
    with pytest.raises(InputError, match="differ in size along axis 2"):
        read(path, "a")
    with pytest.raises(InputError, match=r"unlike the others; name one, as in b\{1\}"):
        read(path, "b")
    np.testing.assert_array_equal(read(path, "b{3}"), 2 * Z)


def test_a_matlab_object_hides_nothing_else(tmp_path):
    savemat(path := tmp_path / "z.mat", {"note": "text"})
    add_object(path)
    with pytest.raises(InputError, match="holds a MATLAB object"):
        read(path)
    savemat(tmp_path / "more.mat", {"z": Z})
    path.write_bytes(path.read_bytes() + (tmp_path / "more.mat").read_bytes()[128:])
    np.testing.assert_array_equal(read(path), Z)


def test_cells_that_contain_themselves_are_refused(tmp_path):
    with h5py.File(tmp_path / "z.mat", "w") as file:
        loop = file.create_dataset("c", (1, 1), h5py.ref_dtype)
        loop[0, 0], loop.attrs["MATLAB_class"] = loop.ref, "cell"
    with pytest.raises(InputError, match="16 levels"):
        read(tmp_path / "z.mat")


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("x.npz", lambda path: np.savez(path, a=X, b=X), r"a \[5, 3, 2\], b .* with --variable"),
        ("x.npy", lambda path: np.save(path, np.array([{}])), "pickled"),
        ("x.npy", lambda path: np.save(path, np.array(["a"])), "holds no numbers"),
        ("x.mat", lambda path: savemat(path, {"x": scipy.sparse.eye(3)}), "x is a sparse"),
        (
            "x.h5",
            lambda path: hdf5(path, {"x": None}, shape=(2**40,), dtype="f4"),
            "limit is 1,000",
        ),
        ("x.mat", lambda path: mat7(path, {"x": np.zeros(1001)}), "1,001 values"),
        (
            "x.h5",
            lambda path: hdf5(path, {"x": X}, {"scale_factor": "big"}),
            "scale_factor = 'big'",
        ),
        ("x.nc", lambda path: path.write_bytes(b"CDF\5" + bytes(40)), "CDF-5"),
        ("x.mat", lambda path: savemat(path, {"x": X[0]}, format="4"), "save it with '-v7'"),
        ("x.bin", lambda path: path.write_bytes(b"\1\2\0\0" * 9), "in no format"),
        ("folder", lambda path: path.mkdir(), "not a file"),
        ("x.npy", lambda path: None, "No such file"),
    ],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, name, write, cause):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(tmp_path / name)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name, {"x": X})
    whole = path.read_bytes()
    for size in (0, 5, 20, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=f"{name}: truncated"):
            read(path)


def test_boxes_are_written_and_read_as_numpy_slices_them(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(100):
        shape = tuple(rng.choice([1, 2, 7, 40], rng.integers(1, 4)).tolist())
        raw, whole = Raw(3, shape, np.dtype("c16")), np.zeros(shape, "c16")
        with (tmp_path / "raw").open("w+b") as file:
            file.truncate(3 + whole.nbytes)
            for _ in range(4):
                written, wanted = (
                    tuple(slice(*sorted(rng.choice(size + 1, 2, replace=False))) for size in shape)
                    for _ in range(2)
                )
                whole[written] = rng.random(whole[written].shape)
                raw.write(file, written, whole[written])
                np.testing.assert_array_equal(raw.read(file, wanted), whole[wanted], strict=True)
