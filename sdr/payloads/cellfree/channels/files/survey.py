"""Scanning a whole channel file for missing values and for its average gain."""

import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Integer, Real
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.files.view import View

Mask = NDArray[np.bool_]

_DB = 10 / math.log(10)
# In Rayleigh or Rice fading, the mean of a gain in dB is at most 2.5 dB below its linear mean. A
# larger gap means that the long-term gain changes along the file.
_LINK_GAP_DB = 6.0
_USER_GAP_DB = 3.0
# Ray tracers give blocked links gains like 1e-30, which must not drag the average down.
_RANGE = 1e-12
_STEADY_SHARE = 0.25


@dataclass(frozen=True)
class Survey:
    left_out: Integer
    """The blocks that cannot be used, in order."""
    ignored: Mask
    """`[L, N, K]`: the values that count as zero throughout."""
    patched: int
    """Blocks that are kept although some of their values are missing."""
    heard: Mask
    """`[L, N, K]`: the values that are ever other than zero."""
    blocked: int
    """Blocks that are kept although no antenna hears a user who is heard in others."""
    blocked_users: Integer
    """Those users, counted from 0."""
    gain_db: float
    """The gain of the average link, for one antenna."""
    peak_db: float
    drifts: bool
    """Whether the users' gains change along the file by more than fading explains."""
    steady_links: int
    """How many links have a quarter or more of their power in a fixed (line-of-sight) part."""
    has_phases: bool
    """Whether any imaginary part is other than zero."""
    has_signs: bool
    """Whether the real parts have both signs, as magnitudes and most levels in dB have not."""
    checksum: int


def survey(view: View) -> Survey:
    """One pass over a clean file, and up to three over one with gaps."""
    scan = _Scan(view, np.zeros(view.shape, bool), patch=False)
    if scan.missing.any():
        mostly = scan.missing.mean(axis=-1, keepdims=True) > scan.filled / 2
        if (ignored := mostly | (scan.missing == scan.filled)).any():
            scan = _Scan(view, ignored, patch=False)
        if scan.kept < scan.filled / 2:
            scan = _Scan(view, ignored, patch=True)
    if not scan.kept:
        raise InputError(
            f"{view.path}: none of its {view.blocks:,} blocks can be used, since they hold NaN, "
            "infinity or only zeros; check how it was saved"
        )
    return scan.result()


class _Scan:
    """Sums over the usable blocks, scaled by the first page's peak so that none underflows."""

    def __init__(self, view: View, ignored: Mask, patch: bool) -> None:
        self._ignored, self._patch = ignored, patch
        self.missing = np.zeros(view.shape, np.int64)
        """How often each value is NaN or infinite, in the `filled` blocks that hold anything."""
        self.filled = self.kept = self._patched = self._checksum = 0
        self._unit = self._peak = 0.0
        self._has_phases = self._has_negative = self._has_positive = False
        self._left_out: list[Integer] = []
        self._sum, self._power = np.zeros(view.shape, complex), np.zeros(view.shape)
        self._logs, self._counts = np.zeros((2, view.shape[0], view.shape[2]))
        self._user_logs, self._user_counts = np.zeros((2, view.shape[2]))
        self._by_users_heard = np.zeros(view.shape[2] + 1, np.int64)
        """How many blocks have 0, 1, ... K users that some antenna hears."""
        for start in range(0, view.blocks, view.page_blocks):
            page = view.read(start, min(start + view.page_blocks, view.blocks))
            self._checksum = zlib.crc32(page.data, self._checksum)
            usable = self._clean(page)
            self._left_out.append(start + np.flatnonzero(~usable))
            if usable.any():
                self._add(page if usable.all() else page[usable])

    def _clean(self, page: Complex) -> Mask:
        """Zero what is missing, and say which blocks are usable."""
        parts = page.view(page.real.dtype).reshape(len(page), -1)
        if np.isfinite(parts).all() and not self._ignored.any():
            filled = _any(parts, 1)
            self.filled += int(filled.sum())
            return filled
        missing = ~np.isfinite(page)
        page[missing | self._ignored] = 0
        filled = _any(parts, 1)
        self.filled += int(filled.sum())
        self.missing += missing[filled].sum(axis=0)
        gaps = _any(missing & ~self._ignored, 1, 2)
        if not self._patch:
            return filled & ~_any(gaps, 1)
        usable = filled & ~_any(gaps & ~_any(page, 1, 2), 1)  # no user is wholly lost
        self._patched += int((usable & _any(gaps, 1)).sum())
        return usable

    def _add(self, page: Complex) -> None:
        parts = page.view(page.real.dtype).astype(np.float64)
        self._unit = self._unit or float(np.abs(parts).max())
        self._has_phases = self._has_phases or bool(page.imag.any())
        self._has_negative = self._has_negative or bool(page.real.min() < 0)
        self._has_positive = self._has_positive or bool(page.real.max() > 0)
        with np.errstate(over="ignore", invalid="ignore"):  # the check of the peak catches it later
            parts /= self._unit
            self._sum += parts.sum(axis=0).view(complex)
            parts *= parts
            power = parts[..., ::2] + parts[..., 1::2]
            self._power += power.sum(axis=0)
            links = np.einsum("blnk->blk", power)
            self._peak = max(self._peak, float(links.max()))
            audible = links > _RANGE * links.max(axis=(1, 2), keepdims=True)
            self._logs += np.log(links, out=np.zeros_like(links), where=audible).sum(axis=0)
            users = np.einsum("blk->bk", links)
            self._user_logs += np.log(users, out=np.zeros_like(users), where=users > 0).sum(axis=0)
        self._counts += audible.sum(axis=0)
        self._user_counts += np.count_nonzero(users, axis=0)
        np.add.at(self._by_users_heard, np.count_nonzero(users, axis=1), 1)
        self.kept += len(page)

    def result(self) -> Survey:
        heard = self._power > 0
        unit_db = 2 * _DB * math.log(self._unit)
        peak_db = unit_db + _DB * math.log(self._peak)
        gain_db, drifts, steady = 0.0, False, 0
        if math.isfinite(peak_db):
            power = self._power.sum(axis=1)
            links = (self._counts > 0) & (power > _RANGE * power.max())
            antennas = heard.sum(axis=1)[links]
            gain_db = _average_gain_db(
                power[links], self._logs[links], self._counts[links], antennas
            )
            users, counts = self._user_counts > 0, self._user_counts[self._user_counts > 0]
            gaps = np.log(power.sum(axis=0)[users] / counts) - self._user_logs[users] / counts
            drifts = bool(_DB * gaps.mean() > _USER_GAP_DB)
            share = (np.abs(self._sum) ** 2).sum(axis=1)[links] / power[links] / self.kept
            # The second term allows for what chance gives in a file with few blocks.
            steady = int((share > _STEADY_SHARE + 4 / self.kept).sum())
        ever_heard = self._user_counts > 0
        return Survey(
            np.concatenate(self._left_out),
            self._ignored,
            self._patched,
            heard,
            int(self._by_users_heard[: ever_heard.sum()].sum()),
            np.flatnonzero(ever_heard & (self._user_counts < self.kept)),
            unit_db + gain_db,
            peak_db,
            drifts,
            steady,
            self._has_phases,
            self._has_negative and self._has_positive,
            self._checksum,
        )


def _any(values: NDArray[Any], *axes: int) -> Mask:
    return np.asarray(values.any(axis=axes))


def _average_gain_db(power: Real, logs: Real, counts: Real, antennas: Integer) -> float:
    """The mean in dB of the links' long-term gains, which may change along the file."""
    from scipy.special import digamma

    long_term_db = _DB * float(np.log(power / counts / antennas).mean())
    short_term = logs / counts
    if long_term_db - _DB * float((short_term - np.log(antennas)).mean()) < _LINK_GAP_DB:
        return long_term_db
    # In Rayleigh fading, the mean logarithm of N antennas' power is ln(gain) + digamma(N).
    return _DB * float((short_term - digamma(antennas)).mean())
