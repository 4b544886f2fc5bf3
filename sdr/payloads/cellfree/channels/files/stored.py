"""An array in a file, whatever the format, and the choice among several."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr.errors import InputError

Box = tuple[slice, ...]

MAX_VARIABLES = 10_000
MAX_LOADED_BYTES = 2**31
_PAIRS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_REAL_HALF = re.compile(r"(.*?)(real|(?<![a-z])re)", re.IGNORECASE)
_SHOWN = 8


@dataclass(frozen=True)
class Stored:
    """`shape` and the box given to `read` are in the order of storage, the last axis fastest."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Box], NDArray[Any]]
    column_major: bool = False
    """Whether the program that saved it shows its axes in the reverse of the storage order."""
    matlab: bool = False
    """Whether MATLAB saved it, and so dropped any trailing axes of length 1."""
    chunks: tuple[int, ...] | None = None

    @property
    def seen_shape(self) -> tuple[int, ...]:
        return self.shape[::-1] if self.column_major else self.shape

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or _parts(self.dtype) is not None

    def __str__(self) -> str:
        return f"{self.name[:60]} {list(self.seen_shape)}".strip()


def as_complex(values: NDArray[Any]) -> NDArray[Any]:
    """Native complex64 or complex128, also from a compound of two numbers."""
    if (parts := _parts(values.dtype)) is None:
        return values.astype(np.complex64 if values.itemsize == 8 else np.complex128, copy=False)
    result = np.empty(values.shape, np.complex64 if values.itemsize <= 8 else np.complex128)
    result.real, result.imag = values[parts[0]], values[parts[1]]
    return result


def choose(path: Path, found: list[Stored], variable: str, axes: int) -> Stored:
    """Pick the array named, else the only complex one, else the only one with this many axes."""
    if not found:
        raise InputError(f"{path}: holds no arrays; save the channels as one complex array")
    found = [*found, *_joined(found)]
    if variable and (len(found) > 1 or found[0].name):
        wanted = _plain(variable)
        named = [stored for stored in found if _plain(stored.name) == wanted]
        named = named or [one for one in found if _plain(one.name).lower() == wanted.lower()]
        if len(named) != 1:
            raise InputError(
                f"{path}: has no variable {variable[:60]!r}; set access.variable to one of "
                + _listed(found)
            )
        found = named
    candidates = [stored for stored in found if stored.is_complex]
    if not candidates:
        kinds = {stored.dtype.kind for stored in found}
        if "O" in kinds and (len(found) == 1 or not kinds & set("fiu")):
            raise InputError(
                f"{path}: holds pickled objects or cells ({_listed(found)}), which are never "
                "loaded; save the channels as one plain complex array"
            )
        what = "real numbers only" if kinds & set("fiu") else "no numbers"
        raise InputError(
            f"{path}: holds {what} ({_listed(found)}), but channels are complex; save them with "
            "their phases, as real + 1j * imag"
        )
    fitting = [stored for stored in candidates if len(stored.shape) == axes]
    if len(candidates) > 1 and len(fitting) != 1:
        rivals = fitting or candidates
        raise InputError(
            f"{path}: holds several complex arrays: {_listed(rivals)}; choose one, as with "
            f"--set access.variable={rivals[0].name[:60]}"
        )
    return (fitting or candidates)[0]


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path}: truncated or damaged ({str(cause)[:200]}); copy or save it again")


def check_loadable(path: Path, size_bytes: int, remedy: str) -> None:
    if size_bytes > MAX_LOADED_BYTES:
        raise InputError(
            f"{path}: this format is loaded whole, and {size_bytes / 2**30:,.1f} GiB is more than "
            f"the limit of {MAX_LOADED_BYTES // 2**30}; {remedy}, which is read in pieces"
        )


def _joined(found: list[Stored]) -> Iterator[Stored]:
    """Join pairs like `csi_real` and `csi_imag` into `csi`, as NetCDF has no complex type."""
    by_name = {stored.name.lower(): stored for stored in found}
    for real in found:
        if not (match := _REAL_HALF.fullmatch(real.name)):
            continue
        stem = match[1].rstrip("_-./ ") or "complex"
        imag = by_name.get(match[1].lower() + dict(_PAIRS)[match[2].lower()])
        if imag is None or stem.lower() in by_name:
            continue
        alike = (real.shape, real.column_major) == (imag.shape, imag.column_major)
        if alike and {real.dtype.kind, imag.dtype.kind} <= set("fi"):
            dtype = np.dtype([("real", real.dtype), ("imag", imag.dtype)])
            yield replace(real, name=stem, dtype=dtype, read=partial(_read_both, real, imag, dtype))


def _read_both(real: Stored, imag: Stored, dtype: np.dtype[Any], box: Box) -> NDArray[Any]:
    return np.asarray(np.rec.fromarrays([real.read(box), imag.read(box)], dtype))


def _parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for pair in _PAIRS:
        if set(pair) == set(names) and all(dtype[name].kind in "fi" for name in names.values()):
            return names[pair[0]], names[pair[1]]
    return None


def _plain(name: str) -> str:
    """A struct's field is `data.H` to MATLAB and `/data/H` to HDF5."""
    return name.strip().replace(".", "/").strip("/")


def _listed(found: list[Stored]) -> str:
    more = f" and {len(found) - _SHOWN} more" if len(found) > _SHOWN else ""
    return ", ".join(map(str, found[:_SHOWN])) + more
