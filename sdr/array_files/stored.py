"""An array in a file, whatever the format."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr.errors import InputError

Box = tuple[slice, ...]

MAX_VARIABLES = 10_000
MAX_LOADED_BYTES = 2**31
PAIRS = (
    *(("real", "imag"), ("real", "imaginary"), ("real", "img"), ("real", "im")),
    *(("re", "im"), ("r", "i"), ("i", "q")),
)


@dataclass(frozen=True)
class Stored:
    """`shape` and the box given to `read` are in the order of storage, the last axis fastest."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Box], NDArray[Any]]
    """Integers come as floats from a box in which some are missing."""
    column_major: bool = False
    """Whether the program that saved it shows its axes in the reverse of the storage order."""
    matlab: bool = False
    """Whether MATLAB saved it, and so dropped any trailing axes of length 1."""
    chunks: tuple[int, ...] | None = None
    """The shape of the pieces that can only be read whole."""
    dimensions: tuple[str, ...] = ()
    """NetCDF's names of the axes."""
    is_coordinate: bool = False
    is_link: bool = False
    """Whether this is a further name of an array that is listed too."""
    units: str = ""
    doubts: tuple[str, ...] = ()
    """Warnings of what the file says about the values, and is not applied to them."""
    obstacle: str = ""
    """Why it cannot be read, and the remedy."""
    halves: tuple[str, ...] = ()
    """The names of its real and imaginary parts, if the file keeps those apart."""
    uneven: tuple[int, ...] = ()
    """The axes, as they are shown, along which the cells that it joins are padded with zeros."""
    pick: "Callable[[str], Stored | None] | None" = None
    """If it joins cells or structs: the part that a name like `c(2).H` stands for."""

    @property
    def seen_shape(self) -> tuple[int, ...]:
        return self.shape[::-1] if self.column_major else self.shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or parts_of(self.dtype) is not None

    @property
    def is_numeric(self) -> bool:
        return self.is_complex or self.dtype.kind in "biuf"

    @property
    def complex_dtype(self) -> np.dtype[Any]:
        """The precision in which its values are held as complex numbers."""
        single = self.dtype.itemsize <= (8 if self.is_complex else 4)
        return np.dtype(np.complex64 if single else np.complex128)

    def read_seen(self, box: Box | None = None) -> NDArray[Any]:
        """A box, or everything, with the axes as the program that saved it shows them."""
        box = (slice(None),) * len(self.shape) if box is None else box
        return self.read(box[::-1]).T if self.column_major else self.read(box)

    def with_axes(self, count: int) -> "Stored":
        """The same, shown with as many trailing axes of length 1 as give it `count` axes."""
        shape, rank = self.seen_shape + (1,) * (count - len(self.shape)), len(self.shape)

        def read(box: Box) -> NDArray[Any]:
            return np.expand_dims(self.read_seen(box[:rank]), tuple(range(rank, count)))

        return replace(self, shape=shape, read=read, column_major=False, chunks=None, dimensions=())

    def __str__(self) -> str:
        sizes = map(str, self.seen_shape)
        if self.dimensions:
            sizes = map("{:.30}: {}".format, self.dimensions, self.seen_shape)
        return f"{self.name[:60]} [{', '.join(sizes)}]".strip()


def in_memory(name: str, values: NDArray[Any]) -> Stored:
    return Stored(name, values.shape, values.dtype, lambda box: np.asarray(values[box]))


def unread(name: str, obstacle: str) -> Stored:
    """A variable that holds no plain numbers. It is listed so that a message can say why."""
    return Stored(name, (0,), np.dtype(object), np.empty(0).__getitem__, obstacle=obstacle)


def as_complex(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Native complex numbers, also from a compound of two numbers."""
    if (parts := parts_of(values.dtype)) is None:
        return values.astype(dtype, copy=False)
    return complex_from(values[parts[0]], values[parts[1]], dtype)


def complex_from(real: NDArray[Any], imag: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    result = np.empty_like(real, dtype)
    result.real, result.imag = real, imag
    return result


def parts_of(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields of a compound that hold the real and the imaginary part."""
    names = {name.lower(): name for name in dtype.names or ()}
    for pair in PAIRS:
        if set(pair) == set(names) and all(dtype[name].kind in "fi" for name in names.values()):
            return names[pair[0]], names[pair[1]]
    return None


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path}: truncated or damaged ({str(cause)[:200]}); copy or save it again")


def check_loadable(path: Path, size_bytes: int, remedy: str) -> None:
    if size_bytes > MAX_LOADED_BYTES:
        raise InputError(
            f"{path}: this format is loaded whole, and {size_bytes / 2**30:,.1f} GiB is more than "
            f"the limit of {MAX_LOADED_BYTES // 2**30}; {remedy}, which is read in pieces"
        )
