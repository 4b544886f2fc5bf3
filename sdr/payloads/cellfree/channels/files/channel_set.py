"""The usable blocks of a file, read a page at a time, and what to tell the user about them."""

import logging
import math
import threading
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np

from dsp.arrays import Complex, Integer
from sdr.config import Testbed
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.files.formats import list_arrays, unreadable
from sdr.payloads.cellfree.channels.files.stored import choose
from sdr.payloads.cellfree.channels.files.survey import survey
from sdr.payloads.cellfree.channels.files.view import Sizes, View

_log = logging.getLogger(__name__)

_CACHED_VALUES = 2**22
# Relative to the average link. The statistics' squares must fit in single precision.
_MAX_PEAK_DB = 150
_opening = threading.Lock()


class ChannelSet:
    """A file's usable blocks `[L, N, K]`, renumbered and scaled to an average link gain of 1."""

    def __init__(self, path: Path, variable: str, axes: str, sizes: Sizes) -> None:
        stored = choose(path, list_arrays(path), variable, len(axes))
        self._view = view = View(path, stored, axes, sizes)
        self.survey = found = survey(view)
        if not found.peak_db - found.gain_db < _MAX_PEAK_DB:
            raise InputError(
                f"{path}: some values are more than {_MAX_PEAK_DB} dB above the average link; if "
                "they mark missing data, replace them with NaN"
            )
        self.name = f"{path}: {stored.name[:60]}" if stored.name else str(path)
        self.stored_blocks, self.shape = view.blocks, view.shape
        self.blocks = view.blocks - len(found.left_out)
        self.alive = np.asarray(found.heard.any(axis=-1))
        """`[L, N]`: whether each antenna ever receives anything."""
        self._usable_before = found.left_out - np.arange(len(found.left_out))
        pages = _CACHED_VALUES // (view.page_blocks * math.prod(view.shape))
        self._page = lru_cache(max(pages, 2))(self._read_page)

    def take(self, indices: Integer) -> Complex:
        stored = indices + np.searchsorted(self._usable_before, indices, side="right")
        pages, rows = np.divmod(stored, self._view.page_blocks)
        blocks = np.empty((len(indices), *self.shape), np.complex64)
        for page in np.unique(pages).tolist():
            wanted = pages == page
            blocks[wanted] = self._page(page)[rows[wanted]]
        return blocks

    def edges(self, stride: int) -> Integer:
        """The usable-block index at which each group of `stride` stored blocks starts or ends."""
        stored = np.append(np.arange(0, self.stored_blocks, stride), self.stored_blocks)
        return np.unique(stored - np.searchsorted(self.survey.left_out, stored))

    @property
    def fingerprint(self) -> str:
        return f"{[self.stored_blocks, *self.shape]} with checksum {self.survey.checksum:08x}"

    def announce(self) -> None:
        found, links = self.survey, self.shape[0] * self.shape[2]
        _log.info(
            "%s: %s usable blocks of %d x %d x %d (APs, antennas, users); the average link's gain "
            "is %.1f dB; %d of %d links have a fixed part, such as a line of sight",
            *(self.name, f"{self.blocks:,}", *self.shape, found.gain_db, found.steady_links, links),
        )
        for warning in self._warnings():
            _log.warning("%s: %s", self.name, warning)

    @property
    def dead_antennas(self) -> Integer:
        """`[count, 2]`: the AP and the antenna of each dead antenna, both counted from 1."""
        return np.argwhere(self._view.present & ~self.alive) + 1

    def _warnings(self) -> Iterator[str]:
        found, of_all = self.survey, f"of {self.stored_blocks:,} blocks"
        if not found.has_phases:
            yield "every imaginary part is zero; were the phases lost on the way?"
        if count := len(found.left_out):
            yield f"left out {count:,} {of_all}, which hold NaN, infinity or only zeros"
        if found.patched:
            yield (
                f"{found.patched:,} {of_all} have NaN or infinity at some antennas; they are too "
                "many to leave out, so those values count as zero"
            )
        if dead := [f"AP {ap} antenna {antenna}" for ap, antenna in self.dead_antennas]:
            yield (
                f"{len(dead)} dead antenna{'s' * (len(dead) > 1)} (always zero, or mostly NaN) "
                f"left out: {', '.join(dead[:8])}{' and more' * (len(dead) > 8)}"
            )
        for user in np.flatnonzero(~found.heard.any(axis=(0, 1))):
            yield f"no antenna ever hears user {user + 1}, so its symbols can only be guessed"
        if users := [str(user + 1) for user in found.blocked_users]:
            yield (
                f"in {found.blocked:,} {of_all} a user is zero at every AP (user"
                f"{'s' * (len(users) > 1)} {', '.join(users[:8])}{' and more' * (len(users) > 8)})"
                ", so its symbols there can only be guessed; to leave those blocks out, write NaN "
                "instead"
            )
        if count := int((found.ignored & self.alive[..., None]).sum()):
            yield f"{count} pairs of an antenna and a user are always NaN, and count as zero"

    def _read_page(self, page: int) -> Complex:
        blocks = self._view.read_page(page * self._view.page_blocks)
        blocks[~np.isfinite(blocks) | self.survey.ignored] = 0
        parts = blocks.view(blocks.real.dtype).astype(np.float64, copy=False)
        parts /= 10 ** (self.survey.gain_db / 20)
        with np.errstate(over="ignore"):  # only in blocks that are left out
            return parts.astype(np.float32).view(np.complex64)


def open_set(testbed: Testbed) -> ChannelSet:
    """Open `access.path`. A process scans it once, however many nodes or sweep points ask."""
    access, path = testbed.access, testbed.access.path
    assert path is not None
    try:
        status = path.stat()
    except OSError as error:
        raise unreadable(path, error) from None
    if not path.is_file():
        raise InputError(f"{path}: is not a file; set access.path to one")
    sizes = Sizes(tuple(testbed.ap_antennas), access.users, testbed.ota.streams)
    with _opening:
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return _open(path, stamp, access.variable, str(access.axes), sizes)


@lru_cache(maxsize=2)
def _open(path: Path, _stamp: object, variable: str, axes: str, sizes: Sizes) -> ChannelSet:
    channels = ChannelSet(path, variable, axes, sizes)
    channels.announce()
    return channels
