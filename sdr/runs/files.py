"""Writing files so that a kill or a full disk leaves only whole records."""

import contextlib
from collections.abc import Iterable
from pathlib import Path


class Log:
    """A new file that grows by unbuffered appends."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self.size = 0

    def append(self, record: bytes | memoryview) -> None:
        rest = memoryview(record).cast("B")
        while rest:
            written = self._file.write(rest)
            self.size += written
            rest = rest[written:]

    def cut(self, size: int) -> None:
        with contextlib.suppress(OSError):  # harmless, as readers skip an unfinished record
            self._file.truncate(size)
            self.size = self._file.seek(size)

    def close(self) -> None:
        self._file.close()


def append_together(*records: tuple[Log, bytes | memoryview]) -> None:
    """Append all records or none. If the last one survives a kill, the others are complete."""
    sizes = [(log, log.size) for log, _ in records]
    try:
        for log, record in records:
            log.append(record)
    except OSError:
        for log, size in reversed(sizes):
            log.cut(size)
        raise


def replace_file(path: Path, parts: Iterable[bytes]) -> None:
    """Write a file atomically: a failure leaves the old file or the new one, never a part."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(parts)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
