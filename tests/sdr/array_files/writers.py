"""Files in the layouts that MATLAB and NetCDF use."""

import itertools
import struct

import h5py
import numpy as np
from scipy.io import netcdf_file, savemat


def compound(array, names=("real", "imag"), kind="f4"):
    pairs = np.empty(array.shape, [(name, kind) for name in names])
    pairs[names[0]], pairs[names[1]] = array.real, array.imag
    return pairs


def hdf5(path, arrays, attributes=None, **options):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **options).attrs.update(attributes or {})


def netcdf3(path, arrays, attributes=None, records=False):
    """All arrays have one shape. With `records`, their entries alternate along the first axis."""
    with netcdf_file(path, "w", version=1 if records else 2) as file:
        shape = next(iter(arrays.values())).shape
        axes = [f"axis{number}" for number in range(len(shape))]
        for axis, size in zip(axes, shape, strict=True):
            file.createDimension(axis, None if records and axis == axes[0] else size)
        file.createVariable(axes[-1], "i", axes[-1:])[:] = np.arange(shape[-1])
        for name, array in arrays.items():
            variable = file.createVariable(name, array.dtype, axes)
            variable[:] = array
            for key, value in (attributes or {}).items():
                setattr(variable, key, value)


def netcdf4(path, arrays, attributes=None, **options):
    hdf5(path, arrays, attributes, **options)
    with h5py.File(path, "a") as file:
        for number, size in enumerate(next(iter(arrays.values())).shape):
            scale = file.create_dataset(f"axis{number}", data=np.arange(size))
            scale.make_scale()
            for name in arrays:
                file[name].dims[number].attach_scale(scale)


def labelled(path, arrays, words=None, version=4):
    """Each array is `(dimensions, values)`, and `words` has the labels along some dimensions."""
    words = words or {}
    sizes = {d: n for names, v in arrays.values() for d, n in zip(names, v.shape, strict=True)}
    if version == 3:
        with netcdf_file(path, "w") as file:
            for axis, size in (sizes | {"letter": 12}).items():
                file.createDimension(axis, size)
            for axis, labels in words.items():
                letters = np.array(labels, "S12").view("S1").reshape(-1, 12)
                file.createVariable(axis, "c", (axis, "letter"))[:] = letters
            for name, (names, values) in arrays.items():
                file.createVariable(name, "d", tuple(names))[:] = values
        return
    with h5py.File(path, "w") as file:
        for axis, size in sizes.items():
            file[axis] = words.get(axis, np.arange(size))
            file[axis].make_scale()
        for name, (names, values) in arrays.items():
            file[name] = values
            for number, axis in enumerate(names):
                file[name].dims[number].attach_scale(file[axis])


def cell(items, shape=None):
    cells = np.empty(len(items), object)
    for number, item in enumerate(items):
        cells[number] = item
    return cells.reshape(shape or (1, -1))


def structs(shape=None, **fields):
    columns = {name: cell(items, shape) for name, items in fields.items()}
    return np.rec.fromarrays(list(columns.values()), names=list(columns)).view(np.ndarray)


def mat7(path, variables):
    savemat(path, variables, do_compression=True)


def mat73(path, variables, **options):
    numbers = itertools.count()

    def references(group, name, items):
        targets = [put(file.require_group("#refs#"), str(next(numbers)), v) for v in items.flat]
        links = np.array([target.ref for target in targets], h5py.ref_dtype).reshape(items.shape)
        return group.create_dataset(name, data=links.T, dtype=h5py.ref_dtype)

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, content in value.items():
                put(item, field, content)
        elif isinstance(value, str):
            item, kind = (
                group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"),
                "char",
            )
        elif (value := np.atleast_2d(value)).dtype.names:
            item, kind = group.create_group(name), "struct"
            for field in value.dtype.names:
                references(item, field, value[field])
        elif value.dtype.hasobject:
            item, kind = references(group, name, value), "cell"
        else:
            data = compound(value.T, kind=value.real.dtype) if value.dtype.kind == "c" else value.T
            item = group.create_dataset(name, data=data, **options)
            kind = "single" if value.real.dtype == "f4" else "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def add_object(path):
    """Append a string in double quotes to a v7 file, as MATLAB stores every object."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    handle = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    handle = matrix(13, element(5, struct.pack("<ii", 6, 1)), element(1, b""), handle)
    with path.open("ab") as file:
        file.write(matrix(17, *(element(1, word) for word in (b"s", b"MCOS", b"string")), handle))
