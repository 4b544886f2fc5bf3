"""An array in a temporary file that has no name, so that not even a kill leaves it behind."""

import contextlib
import hashlib
import math
import os
import shutil
import tempfile
import threading
import weakref
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdr.array_files.raw import Raw
from sdr.array_files.stored import Box

_HEADER_BYTES = 4096
_SPARE_BYTES = 2**28


def scratch_folder() -> str:
    """Many systems keep /tmp in memory, and /var/tmp on disk."""
    on_disk = "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK)
    return "/var/tmp" if on_disk else tempfile.gettempdir()


class Scratch:
    def __init__(self, file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._file, self._raw, self._lock = file, Raw(_HEADER_BYTES, shape, dtype), threading.Lock()
        weakref.finalize(self, _close, file)

    @classmethod
    def new(cls, shape: tuple[int, ...], dtype: np.dtype[Any]) -> "Scratch":
        """It raises `OSError` if there is no room."""
        folder = scratch_folder()
        if shutil.disk_usage(folder).free < math.prod(shape) * dtype.itemsize + _SPARE_BYTES:
            raise OSError("too little is free")
        return cls(tempfile.TemporaryFile(dir=folder), shape, dtype)

    @classmethod
    def inherited(cls, key: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> "Scratch | None":
        """What this process or its parent has shared under `key`, and still holds."""
        name, mark = _names(key)
        with contextlib.suppress(OSError):
            if (link := Path(os.environ.get(name, ""))).is_file():
                file = link.open("rb")
                if file.read(len(mark)) == mark:
                    return cls(file, shape, dtype)
                file.close()
        return None

    def share(self, key: str) -> None:
        """Let workers that start later read it, and not each make a copy. That needs Linux."""
        name, mark = _names(key)
        self._file.seek(0)
        self._file.write(mark)  # The descriptor's number may come to stand for another file.
        self._file.flush()
        os.environ[name] = f"/proc/{os.getpid()}/fd/{self._file.fileno()}"

    def write(self, box: Box, values: NDArray[Any]) -> None:
        self._raw.write(self._file, box, values)

    def read(self, box: Box) -> NDArray[Any]:
        with self._lock:
            return self._raw.read(self._file, box)

    def read_rows(self, start: int, stop: int) -> NDArray[Any]:
        """Rows along the last axis, counted through all the others."""
        *outer, width = self._raw.shape
        flat = replace(self._raw, shape=(math.prod(outer), width))
        with self._lock:
            return flat.read(self._file, (slice(start, stop), slice(None)))


def _names(key: str) -> tuple[str, bytes]:
    """The environment variable that tells the file's place, and the mark at the file's start."""
    digest = hashlib.sha256(key.encode(errors="replace")).hexdigest()
    return f"AIRSUM_SCRATCH_{digest[:2].upper()}", digest.encode()


def _close(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # A full disk fails the last write too.
        file.close()
