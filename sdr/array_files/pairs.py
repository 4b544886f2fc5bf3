"""Joining real arrays such as `csi_real` and `csi_imag`, as many formats have no complex type.

Other such pairs are `real_H` and `imag_H`, `Hre` and `Him`, `H_r` and `H_i`, and `I` and `Q`. The
two need the same shape, or NetCDF dimensions of the same names in any order.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr.array_files.stored import PAIRS, Box, Stored, complex_from, unread

_MARKS = "_-./ "


def with_pairs(found: list[Stored]) -> list[Stored]:
    """The variables, and after them one complex array for each pair among them."""
    by_name = {stored.name.lower(): stored for stored in found}
    exact = {stored.name: stored for stored in found}
    joined = []
    for real in found:
        for stem, partners in _readings(real.name):
            imag = next((exact[name] for name in partners if name in exact), None)
            imag = imag or by_name.get(partners[0].lower())
            if imag is None:
                continue
            namesake, imag = by_name.get(stem.lower()), _turned_like(real, imag)
            if not _alike(real, imag):
                if namesake is None and _meant_as_pair(real, imag):
                    joined.append(_unequal(stem, real, imag))
                    break
                continue
            if namesake is None:
                joined.append(_join(stem, real, imag))
            elif not namesake.is_complex:
                joined.append(_join(f"{stem}_complex", real, imag))
            break
    return [*found, *joined]


def _readings(name: str) -> Iterator[tuple[str, list[str]]]:
    """For each way to take this as a real part: the pair's name, and its partner's spellings."""
    for real, imag in PAIRS:
        for match in re.finditer(real, name, re.IGNORECASE):
            before, after = name[: match.start()], name[match.end() :]
            starts, ends = before[-1:] in _MARKS, after[:1] in _MARKS
            # A lone letter must not be the start of a word, as in `rate`.
            if real == "real" or ends or (starts and (len(real) > 1 or after[0].isupper())):
                stem = (before + after.lstrip(_MARKS)).strip(_MARKS)
                stem = re.sub(r"(?i)(^|[_ ])part$", "", stem).strip(_MARKS) or "complex"
                yield stem, [before + word + after for word in (imag, imag.title(), imag.upper())]


def _alike(real: Stored, imag: Stored) -> bool:
    kinds = {real.dtype.kind, imag.dtype.kind}
    # Scalars like `r` and `i`, or `Nr` and `Ni`, are counters in a saved workspace.
    leftovers = real.size == 1 and "re" not in real.name.lower()
    same = (real.seen_shape, real.uneven) == (imag.seen_shape, imag.uneven)
    names = zip(real.dimensions, imag.dimensions, strict=False)
    crossed = any(own != other and own in imag.dimensions for own, other in names)
    return same and kinds <= set("fiu") and not leftovers and not crossed


def _turned_like(real: Stored, imag: Stored) -> Stored:
    """The imaginary part with its axes in the real one's order, if NetCDF's names give that."""
    names = real.dimensions
    if names == imag.dimensions or sorted(set(names)) != sorted(imag.dimensions):
        return imag
    order = [imag.dimensions.index(name) for name in names]

    def read(box: Box) -> NDArray[Any]:
        return imag.read(tuple(box[axis] for axis in np.argsort(order))).transpose(order)

    shape = tuple(imag.shape[axis] for axis in order)
    chunks = imag.chunks and tuple(imag.chunks[axis] for axis in order)
    return replace(imag, shape=shape, read=read, chunks=chunks, dimensions=names)


def _meant_as_pair(real: Stored, imag: Stored) -> bool:
    """Arrays of different ranks, such as `r` and `i`, may have nothing to do with each other."""
    arrays = all(half.dtype.kind in "fiu" and half.size > 1 for half in (real, imag))
    return arrays and len(real.shape) == len(imag.shape)


def _unequal(name: str, real: Stored, imag: Stored) -> Stored:
    cause = f"has parts that differ in shape, {real} and {imag}; save both with the same axes"
    return replace(unread(name, cause), halves=(real.name, imag.name))


def _join(name: str, real: Stored, imag: Stored) -> Stored:
    dtype = np.result_type(real.complex_dtype, imag.complex_dtype)
    return replace(
        real,
        name=name,
        dtype=dtype,
        read=partial(_read, real, imag, dtype),
        chunks=real.chunks or imag.chunks,
        doubts=real.doubts + imag.doubts + _unlike_units(real, imag),
        obstacle=real.obstacle or imag.obstacle,
        halves=(real.name, imag.name),
        pick=partial(_pick, real, imag) if real.pick else None,
    )


def _unlike_units(real: Stored, imag: Stored) -> tuple[str, ...]:
    if real.units == imag.units:
        return ()
    return (f"its parts have the units {real.units!r} and {imag.units!r}, which are not applied",)


def _pick(real: Stored, imag: Stored, name: str) -> Stored | None:
    first, second = (half.pick(name) if half.pick else None for half in (real, imag))
    return _join(name, first, second) if first and second and _alike(first, second) else None


def _read(real: Stored, imag: Stored, dtype: np.dtype[Any], box: Box) -> NDArray[Any]:
    alike = real.column_major == imag.column_major
    return complex_from(real.read(box), imag.read(box) if alike else imag.read(box[::-1]).T, dtype)
