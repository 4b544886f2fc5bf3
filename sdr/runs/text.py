"""Reading a run's text files, which may have been cut short or saved again by an editor."""

import json
import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from sdr.errors import InputError
from sdr.host.text import encoding_of

MAX_LINE = 64 << 20
MAX_JSON = 256 << 20
RESTORE = "restore the file from a copy"

_log = logging.getLogger(__name__)


def whole_lines(path: Path, *, warn: bool = True) -> Iterator[str]:
    """Each line but an unfinished last one, which is what a kill or a power cut leaves."""
    with open_text(path) as file:
        for number, line in enumerate(iter(partial(file.readline, MAX_LINE), ""), 1):
            if line.endswith("\n"):
                yield line
            elif len(line) == MAX_LINE:
                raise InputError(f"{path}:{number}: the line is longer than 64 MiB; {RESTORE}")
            elif warn and line.strip("\x1a \t"):
                _log.warning("%s:%d: the last line is unfinished, and is left out", path, number)


def json_lines(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """For each complete line: its `path:number` for error messages, and its JSON object."""
    for number, line in enumerate(whole_lines(path), 1):
        if line.strip():
            yield f"{path}:{number}", parse_object(line, f"{path}:{number}")


def read_json(path: Path) -> dict[str, Any]:
    with open_text(path) as file:
        if path.stat().st_size > MAX_JSON:
            raise InputError(f"{path}: larger than 256 MiB; is it the right file?")
        return parse_object(file.read().rstrip("\x1a"), str(path))


def parse_object(text: str, where: str) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise InputError(f"{where}: not a JSON object as airsum writes it; {RESTORE}")
    return value


def open_text(path: Path) -> TextIO:
    if not path.is_file():
        raise InputError(f"{path} is missing; copy the run's whole folder")
    try:
        with path.open("rb") as file:
            encoding = encoding_of(file.read(4))
        return path.open(encoding=encoding, errors="replace")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; make the run's folder readable") from None
