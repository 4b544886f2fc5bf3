"""Decoding text files as editors save them, and printing text safely or as JSON."""

import codecs
import json
import math
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TextIO

from sdr.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_json_streams: list[TextIO] = []


def read_at_most(path: Path, size: int, remedy: str) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {remedy}") from None


def encoding_of(head: bytes) -> str:
    """Guess a file's encoding from its first four bytes."""
    unmarked = "utf-8-sig" if head[:2].count(0) != 1 else "utf-16-le" if head[0] else "utf-16-be"
    return next((name for mark, name in _MARKS if head.startswith(mark)), unmarked)


def decode(data: bytes) -> str:
    """Decode to plain newlines without a byte-order mark. Undecodable bytes become U+FFFD."""
    text = data.decode(encoding_of(data), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r{1,2}\n|\r", "\n", text)


def printable(text: str) -> str:
    """Users' text with its control characters escaped, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def strict_json(value: object) -> str:
    """Standard JSON: NumPy values become numbers and lists, and NaN and infinity become null."""
    return json.dumps(_strict(value), allow_nan=False, indent=2)


@contextmanager
def stdout_for_json() -> Iterator[None]:
    """Send all that is printed to standard error, except what `print_json` prints."""
    _json_streams.append(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _json_streams.pop()


def print_json(value: object) -> None:
    print(strict_json(value), file=_json_streams[0] if _json_streams else None, flush=True)


def _strict(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
