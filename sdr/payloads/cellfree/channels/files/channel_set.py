"""The usable blocks of a file, read as they are needed, and what to tell the user about them."""

import logging
import math
import threading
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from dsp.arrays import Complex, Integer
from sdr.config import Testbed
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.files.choice import Request, choose
from sdr.payloads.cellfree.channels.files.survey import survey
from sdr.payloads.cellfree.channels.files.view import View

_log = logging.getLogger(__name__)

# Blocks that lie closer than this are read together, with those between them.
_NEAR_VALUES = 2**12
# Relative to the average link. The statistics' squares must fit in single precision.
_MAX_PEAK_DB = 150
_opening = threading.Lock()


class ChannelSet:
    """A file's usable blocks `[L, N, K]`, renumbered and scaled to an average link gain of 1."""

    def __init__(self, request: Request) -> None:
        path, choice = request.path, choose(request)
        stored, self._doubts = choice.stored, choice.doubts
        self._joins_parts = "C" in choice.letters or bool(stored.halves)
        self._implies_parts = "C" in choice.letters and "C" not in request.axes
        self._parts = (
            "imaginary and the real" if choice.imaginary_first else "real and the imaginary"
        )
        self._delays_name = choice.path_sum.delays_name if choice.path_sum else ""
        self.axes, self.stored_shape = request.axes, stored.seen_shape
        self.subcarriers, self._spacing_hz = request.subcarriers, request.spacing_hz
        self._view = view = View(request, choice)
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

    def stored_indices(self, indices: Integer) -> Integer:
        """Where these usable blocks are among all of the file's."""
        return indices + np.searchsorted(self._usable_before, indices, side="right")

    def take(self, indices: Integer) -> Complex:
        wanted, places = np.unique(self.stored_indices(indices), return_inverse=True)
        far = np.diff(wanted) > max(_NEAR_VALUES // math.prod(self.shape), 1)
        cuts = np.flatnonzero(far | (np.diff(wanted // self._view.page_blocks) > 0)) + 1
        pieces = [
            self._view.read(int(near[0]), int(near[-1]) + 1)[near - near[0]]
            for near in np.split(wanted, cuts)
        ]
        return self._scaled(np.concatenate(pieces))[places]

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
        if self._implies_parts:
            _log.info("%s: its last axis is taken as the %s part", self.name, self._parts)
        if "P" in self.axes:
            spaced = f"{self.subcarriers:,} subcarriers, {self._spacing_hz / 1e3:g} kHz apart"
            alone = "the carrier alone, as access.subcarriers is 1"
            spaced += f", with the delays {self._delays_name}"
            where = spaced if self.subcarriers > 1 else alone
            _log.info("%s: the paths are summed at %s", self.name, where)
        for warning in self._warnings():
            _log.warning("%s: %s", self.name, warning)

    @property
    def dead_antennas(self) -> Integer:
        """`[count, 2]`: the AP and the antenna of each dead antenna, both counted from 1."""
        return np.argwhere(self._view.present & ~self.alive) + 1

    def _warnings(self) -> Iterator[str]:
        found, of_all = self.survey, f"of {self.stored_blocks:,} blocks"
        yield from self._doubts
        if self._joins_parts and not found.has_signs:
            yield "the real parts all have one sign; are the parts magnitudes and phases instead?"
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

    def _scaled(self, blocks: Complex) -> Complex:
        blocks[~np.isfinite(blocks) | self.survey.ignored] = 0
        parts = blocks.view(blocks.real.dtype).astype(np.float64, copy=False)
        parts /= 10 ** (self.survey.gain_db / 20)
        return parts.astype(np.float32).view(np.complex64)


def open_set(testbed: Testbed) -> ChannelSet:
    """Open `access.path`. A process scans it once, however many nodes or sweep points ask."""
    request = Request.of(testbed)
    with _opening:
        return _open(request)


@lru_cache(maxsize=2)
def _open(request: Request) -> ChannelSet:
    channels = ChannelSet(request)
    channels.announce()
    return channels
