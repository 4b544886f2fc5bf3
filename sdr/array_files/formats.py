"""Detecting a file's format from its first bytes, and explaining its readers' failures."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from sdr.array_files.npy import list_npy, list_npz
from sdr.array_files.pairs import with_pairs
from sdr.array_files.stored import MAX_LOADED_BYTES, Stored, damaged
from sdr.errors import InputError

FORMATS = ".npy, .npz, .mat, HDF5 or NetCDF"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_KNOWN = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".nc")
_OTHERS = {
    b"version https://git-lfs": "is a Git LFS pointer; fetch the data with `git lfs pull`",
    b"# Created by Octave": "is in Octave's text format; save it with `save -v7`",
    b"Octave-1-": "is in Octave's binary format; save it with `save -v7`",
    b"CDF\x05": "is in NetCDF's CDF-5 format; convert it with `nccopy -k nc4`",
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"\x80": f"holds pickled objects, which are never loaded; save the array as {FORMATS}",
}


def list_arrays(path: Path, most_bytes: int = MAX_LOADED_BYTES) -> list[Stored] | None:
    """The file's variables, or None if it is in none of the binary formats.

    No values are read, except those of MATLAB's cells and structs, of up to `most_bytes`.
    """
    with failures_explained(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file; name a file of numbers")
        with path.open("rb") as file:
            head = file.read(4096 + len(_HDF5))
        if (found := _list(path, head, most_bytes)) is not None:
            return with_pairs(found)
    for mark, verdict in _OTHERS.items():
        if head.startswith(mark):
            raise InputError(f"{path}: {verdict}")
    if not head or (len(head) < 8 and path.suffix.lower() in _KNOWN):
        raise damaged(path, f"it has {len(head)} bytes")
    if path.suffix.lower() == ".mat" and b"\0" in head:
        raise InputError(f"{path}: is not a MAT-file of version 5 or later; save it with '-v7'")
    return None


def _list(path: Path, head: bytes, most_bytes: int) -> list[Stored] | None:
    """The libraries take long to import, so each waits until a file needs it."""
    if head.startswith(b"\x93NUMPY"):
        return list_npy(path)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return list_npz(path)
    if head.startswith((b"CDF\1", b"CDF\2")):
        from sdr.array_files.netcdf3 import list_netcdf3

        return list_netcdf3(path)
    if head.startswith(b"MATLAB 7.3") or any(
        head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048, 4096)
    ):
        from sdr.array_files.hdf5 import list_hdf5

        return list_hdf5(path, head.startswith(b"MATLAB") or path.suffix.lower() == ".mat")
    if head.startswith(b"MATLAB 5") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        from sdr.array_files.matlab import list_mat

        return list_mat(path, min(most_bytes, MAX_LOADED_BYTES))
    return None


@contextlib.contextmanager
def failures_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}; name a file that can be read") from None
    except BlockingIOError:
        raise InputError(f"{path}: another program is writing it; close it there") from None
    except Exception as error:  # each library raises many kinds of error for a corrupt file
        raise damaged(path, error) from None
