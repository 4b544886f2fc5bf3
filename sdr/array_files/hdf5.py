"""Reading HDF5 files, which include MATLAB v7.3 and NetCDF-4 files."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from sdr.array_files.cells import MAX_MEMBERS, OBJECT, SPARSE, Container, Node, arrays_in
from sdr.array_files.conventions import decoded, matters, not_inherited, text_of
from sdr.array_files.hdf5_links import linked
from sdr.array_files.raw import Raw
from sdr.array_files.stored import MAX_VARIABLES, Box, Stored, unread

# HDF5 takes several kB of memory for each chunk that one read touches.
_MAX_CHUNKS = 2048


def list_hdf5(path: Path, matlab: bool) -> list[Stored]:
    found: list[Stored] = []
    coordinates: set[str] = set()
    walked: list[str] = []
    names: dict[Any, str] = {}
    groups: dict[str, Any] = {}
    doubts: dict[str, tuple[str, ...]] = {}

    def visit(name: str, item: Any) -> bool | None:
        # MATLAB keeps the contents of cells under "#refs#".
        if name.startswith(("#", *walked)):
            return None
        names[item.id], above = name, doubts.get(name.rpartition("/")[0], ())
        if "MATLAB_class" in item.attrs:
            found.extend(arrays_in(path, name, _node(path, item)))
            walked.extend([f"{name}/"] * isinstance(item, h5py.Group))
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            coordinates.update(text_of(item.attrs.get("coordinates", "")).split())
            found.append(_variable(replace(_plain(path, name, item, matlab), doubts=above), item))
        elif isinstance(item, h5py.Group):
            groups[f"{name}/"] = item
            doubts[name] = above + not_inherited(item.attrs, f"the group {name[:60]}")
        return len(found) >= MAX_VARIABLES or None

    with h5py.File(path, "r") as file:
        groups[""], doubts[""] = file, not_inherited(file.attrs, "the file")
        file.visititems(visit)
        room = max(MAX_VARIABLES - len(found), 0)
        found += list(itertools.islice(linked(groups, names, found), room))
    return [
        replace(one, is_coordinate=True) if one.name.rpartition("/")[2] in coordinates else one
        for one in found
    ]


def _plain(path: Path, name: str, dataset: Any, matlab: bool) -> Stored:
    # The axes of an array type, such as (f8, (2,)), follow the dataset's own.
    inner, dtype, start = dataset.dtype.shape, dataset.dtype.base, dataset.id.get_offset()
    shape = dataset.shape + inner
    stored = Stored(name, shape, dtype, partial(_read, path, dataset.ref), matlab, matlab)
    if not stored.is_numeric:
        return stored
    written = start is not None and dataset.id.get_storage_size()
    if written and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype):
        return replace(stored, read=partial(Raw(start, shape, dtype).read_path, path))
    options = dataset.id.get_create_plist()
    for number, *_ in map(options.get_filter, range(options.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            cause = f"is compressed by the HDF5 plug-in {number}; save it with gzip instead"
            return replace(stored, obstacle=cause)
    return replace(stored, chunks=dataset.chunks and dataset.chunks + inner)


def _variable(stored: Stored, dataset: Any) -> Stored:
    """The dataset with what its attributes say, in the manner of NetCDF."""
    if not stored.is_numeric:
        return stored
    given = dataset.attrs
    attributes = {name: given[name] for name in given if matters(name)}
    attributes = {k: v for k, v in attributes.items() if not isinstance(v, h5py.Empty)}
    netcdf = "DIMENSION_LIST" in given or "_NCProperties" in dataset.file.attrs
    # HDF5's own mark for what was never written. Zero is its default, and so marks nothing.
    fill = np.array(0 if dataset.dtype.shape else dataset.fillvalue, stored.dtype)
    if not netcdf and any(fill.tobytes()):
        attributes.setdefault("_FillValue", fill)
    names: list[str] = []
    if "DIMENSION_LIST" in given and not stored.column_major:
        # A dataset that was copied by itself refers to scales that are gone.
        with contextlib.suppress(KeyError, OSError, RuntimeError, ValueError):
            names = [(axis[0].name or "").rpartition("/")[2] for axis in dataset.dims if len(axis)]
    dimensions = tuple(names) if len(names) == len(stored.shape) else ()
    stored = replace(stored, dimensions=dimensions, is_coordinate=dataset.is_scale)
    return decoded(stored, attributes, netcdf)


def _node(path: Path, item: Any) -> Node:
    """A variable of MATLAB's. Cells and the fields of struct arrays hold references."""
    given = set(item.attrs)
    if "MATLAB_object_decode" in given:
        return unread("", OBJECT)
    if "MATLAB_sparse" in given:
        return unread("", SPARSE)
    if isinstance(item, h5py.Group):
        names = [name for name in item if isinstance(item.get(name, getlink=True), h5py.HardLink)]
        fields = {name: item[name] for name in names}
        if fields and all(_refers(f) and "MATLAB_class" not in f.attrs for f in fields.values()):
            columns = {name: _cell(path, field) for name, field in fields.items()}
            return Container(columns[names[0]].shape, partial(_entry, columns), "()")
        return {name: partial(_node, path, field) for name, field in fields.items()}
    if "MATLAB_empty" in given or text_of(item.attrs.get("MATLAB_class", "")) == "char":
        return unread("", "")
    return _cell(path, item) if _refers(item) else _plain(path, "", item, matlab=True)


def _refers(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None


def _cell(path: Path, dataset: Any) -> Container:
    # A larger one is refused by its shape, before any entry is opened.
    references = dataset[...].T if dataset.size <= MAX_MEMBERS else np.empty(0)
    file = dataset.file
    return Container(dataset.shape[::-1], lambda index: _node(path, file[references[index]]), "{}")


def _entry(columns: dict[str, Container], index: tuple[int, ...]) -> Node:
    return {name: partial(column.item, index) for name, column in columns.items()}


def _read(path: Path, reference: Any, box: Box) -> NDArray[Any]:
    """Open the file for each read, since HDF5 locks out writers for as long as it is open."""
    with h5py.File(path, "r") as file:
        dataset = file[reference]
        outer = box[: dataset.ndim]
        inner = (slice(None),) * len(outer) + box[len(outer) :]
        if not dataset.chunks:
            return np.asarray(np.asarray(dataset[outer])[inner])
        spans = [range(size)[part] for size, part in zip(dataset.shape, outer, strict=True)]
        values = np.empty([len(span) for span in spans], dataset.dtype)
        for piece in _pieces(spans, dataset.chunks) if values.size else ():
            pairs = zip(piece, spans, strict=True)
            place = tuple(slice(p.start - span.start, p.stop - span.start) for p, span in pairs)
            values[place] = dataset[tuple(slice(p.start, p.stop) for p in piece)]
        return np.asarray(values[inner])


def _pieces(spans: list[range], chunks: tuple[int, ...]) -> Iterator[list[range]]:
    """Halve a box between its chunks until no piece touches too many."""
    pairs = zip(spans, chunks, strict=True)
    touched = [range(span[0] // size, span[-1] // size + 1) for span, size in pairs]
    if math.prod(map(len, touched)) <= _MAX_CHUNKS:
        yield spans
        return
    axis = next(axis for axis, along in enumerate(touched) if len(along) > 1)
    cut = touched[axis][len(touched[axis]) // 2] * chunks[axis]
    for half in (range(spans[axis].start, cut), range(cut, spans[axis].stop)):
        yield from _pieces([*spans[:axis], half, *spans[axis + 1 :]], chunks)
