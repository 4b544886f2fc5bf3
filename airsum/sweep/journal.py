"""A log of finished chunks, one JSON line each, from which a killed sweep resumes."""

import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import msgspec

import dsp
import sdr.payloads.cellfree.channels
import sim_backend.model
from sdr.errors import refuse_newer
from sim_backend.model import Tally

_VERSION = 1
_MAX_LINE_BYTES = 1 << 16


class _Versioned(msgspec.Struct):
    version: int


class Entry(_Versioned):
    code: str
    point: str
    chunk: int
    tally: Tally


@cache
def code_fingerprint() -> str:
    """A hash of the model's source, so that results from before and after an edit never mix."""
    digest = hashlib.sha256()
    for package in (dsp, sdr.payloads.cellfree.channels, sim_backend.model):
        sources = Path(package.__path__[0]).rglob("[!.]*.py")
        for path in sorted(sources, key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def read_journal(path: Path) -> Iterator[Entry]:
    """Skips lines that a kill or a full disk cut short; their chunks are simply run again."""
    if not path.exists():
        return
    with path.open("rb") as file:
        while line := file.readline(_MAX_LINE_BYTES):
            try:
                version = msgspec.json.decode(line, type=_Versioned).version
                remedy = "upgrade airsum, or choose another --out"
                refuse_newer(f"{path}: version", version, _VERSION, remedy)
                yield msgspec.json.decode(line, type=Entry)
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                continue


def append_to_journal(path: Path, point: str, chunk: int, tally: Tally) -> None:
    line = msgspec.json.encode(Entry(_VERSION, code_fingerprint(), point, chunk, tally)) + b"\n"
    with path.open("a+b") as file:
        if size := file.tell():
            file.seek(size - 1)
            if file.read(1) != b"\n":
                line = b"\n" + line
        file.write(line)
