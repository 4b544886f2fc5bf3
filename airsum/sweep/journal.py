"""A sweep's journal, which has a line for each finished chunk."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import dsp
import sdr.array_files
import sdr.payloads.cellfree.channels
import sim_backend.model
from sdr.grid.journal import Line, read_lines, source_fingerprint
from sim_backend.model import Tally


class Entry(Line, kw_only=True, omit_defaults=True):
    chunk: int
    tally: Tally
    baselines: bool = False


@cache
def code_fingerprint() -> str:
    """A hash of the model's source."""
    packages = dsp, sdr.array_files, sdr.payloads.cellfree.channels, sim_backend.model
    return source_fingerprint(package.__path__[0] for package in packages)


def read_journal(path: Path) -> Iterator[Entry]:
    return read_lines(path, Entry)
