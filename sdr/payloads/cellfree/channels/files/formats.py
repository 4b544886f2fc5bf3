"""Detecting a file's format from its first bytes, and explaining its readers' failures."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from sdr.errors import InputError
from sdr.payloads.cellfree.channels.files.npy import list_npy, list_npz
from sdr.payloads.cellfree.channels.files.stored import Stored, damaged

_HDF5 = b"\x89HDF\r\n\x1a\n"
_KNOWN = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".nc")
_REMEDY = "save the channels as one complex array in a .npy, .npz, .mat or HDF5 file"
_OTHERS = {
    b"version https://git-lfs": "is a Git LFS pointer; fetch the data with `git lfs pull`",
    b"# Created by Octave": "is in Octave's text format; save it with `save -v7`",
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"\x80": f"holds pickled objects, which are never loaded; {_REMEDY}",
}


def list_arrays(path: Path) -> list[Stored]:
    with failures_explained(path):
        with path.open("rb") as file:
            head = file.read(4096 + len(_HDF5))
        if head.startswith(b"\x93NUMPY"):
            return list_npy(path)
        if head.startswith(b"PK"):
            return list_npz(path)
        if head.startswith(b"MATLAB 7.3") or any(
            head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048, 4096)
        ):
            from sdr.payloads.cellfree.channels.files.hdf5 import list_hdf5

            return list_hdf5(path, head.startswith(b"MATLAB") or path.suffix.lower() == ".mat")
        if head.startswith(b"MATLAB") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
            from sdr.payloads.cellfree.channels.files.matlab import list_mat

            return list_mat(path)
    for mark, verdict in _OTHERS.items():
        if head.startswith(mark):
            raise InputError(f"{path}: {verdict}")
    if not head or (len(head) < 8 and path.suffix.lower() in _KNOWN):
        raise damaged(path, f"it has {len(head)} bytes")
    raise InputError(f"{path}: is in none of the formats that access.path takes; {_REMEDY}")


@contextlib.contextmanager
def failures_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise unreadable(path, error) from None
    except BlockingIOError:
        raise InputError(f"{path}: another program is writing it; close it there") from None
    except Exception as error:  # each library raises many kinds of error for a corrupt file
        raise damaged(path, error) from None


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: {error.strerror}; set access.path to a file that can be read")
