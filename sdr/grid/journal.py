"""A log of finished work, one JSON line each, from which a killed sweep or campaign resumes."""

import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from sdr.config import Testbed
from sdr.config.algorithms import plugins_of
from sdr.errors import refuse_newer
from sdr.host.plugins import fingerprint_of

VERSION = 1
_MAX_LINE_BYTES = 1 << 18


class _Versioned(msgspec.Struct):
    version: int


class Line(_Versioned, kw_only=True, omit_defaults=True):
    code: str
    """Tells the code that made it, so that results from before and after an edit never mix."""
    point: str
    kind: str = "sweep"


_Line = TypeVar("_Line", bound=Line)


def source_fingerprint(folders: Iterable[str]) -> str:
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(Path(folder).rglob("[!.]*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def with_plugins(code: str, testbed: Testbed) -> str:
    return " ".join([code, *map(fingerprint_of, plugins_of(testbed))])


def read_lines(path: Path, kind: type[_Line]) -> Iterator[_Line]:
    """Skips lines that a kill or a full disk cut short; their work is simply done again."""
    if not path.exists():
        return
    with path.open("rb") as file:
        while line := file.readline(_MAX_LINE_BYTES):
            try:
                version = msgspec.json.decode(line, type=_Versioned).version
                remedy = "upgrade airsum, or choose another --out"
                refuse_newer(f"{path}: version", version, VERSION, remedy)
                yield msgspec.json.decode(line, type=kind)
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                continue


def append_line(path: Path, entry: Line) -> None:
    line = msgspec.json.encode(entry) + b"\n"
    with path.open("a+b") as file:
        if size := file.tell():
            file.seek(size - 1)
            if file.read(1) != b"\n":
                line = b"\n" + line
        file.write(line)
