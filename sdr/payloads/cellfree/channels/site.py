"""Where the APs and users of a config stand, and the long-term gains between them."""

import logging
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from dsp import geometry
from dsp.arrays import Real
from dsp.csi import user_powers
from sdr.config import Testbed, override
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.positions import read_positions

_log = logging.getLogger(__name__)

_NEAREST_M = 0.1  # the path-loss model has a pole at zero
_MAX_GAIN_DB = 150


def stated_positions_m(testbed: Testbed, role: Literal["ap", "user"]) -> Real | None:
    """`[count, 3]` from the config or its CSV file, if it gives any."""
    access = testbed.access
    given, height_m, count, count_key = {
        "ap": (access.ap_positions_m, access.ap_height_m, testbed.aps.count, "aps.count"),
        "user": (access.user_positions_m, 0.0, access.users, "access.users"),
    }[role]
    if given is None:
        return None
    key = f"access.{role}_positions_m"
    rows = read_positions(given, role, key, count) if isinstance(given, Path) else given
    if len(rows) != count:
        option = f"{count_key}={len(rows)}"
        other = f"use --set {option}, or " * _is_valid(testbed, option)
        raise InputError(
            f"{given}: has {len(rows)} positions for {key}, but {count_key} is {count}; "
            f"{other}give {count} positions"
        )
    return np.array([(*row, height_m)[:3] for row in rows], float)


def _is_valid(testbed: Testbed, option: str) -> bool:
    try:
        override(testbed, [option])
    except InputError:
        return False
    return True


class Site:
    def __init__(self, testbed: Testbed) -> None:
        self.access = access = testbed.access
        self.antennas = np.array(testbed.ap_antennas)
        aps_m, users_m = stated_positions_m(testbed, "ap"), stated_positions_m(testbed, "user")
        self._users_m = None if users_m is None else users_m[:, :2]
        self._heights_m: Real | None = None
        if aps_m is None:
            ring_m = geometry.ap_ring(testbed.aps.count, access.ap_ring_m)
            aps_m = np.column_stack([ring_m, np.full(len(ring_m), access.ap_height_m)])
        self.aps_m = np.ascontiguousarray(aps_m[:, :2])
        if users_m is not None or access.ap_positions_m is not None:
            below_m = 0.0 if users_m is None else users_m[:, 2]
            self._heights_m = np.maximum(np.abs(aps_m[:, 2:] - below_m), _NEAREST_M)

        if self._users_m is None:
            heights_m = aps_m[:, 2] if self._heights_m is None else self._heights_m[:, 0]
            places = tuple(map(tuple, np.column_stack([self.aps_m, heights_m]).tolist()))
            average_db = _mean_over_square_db(places, access.area_m, self._heights_m is not None)
        else:
            average_db = 10 * float(np.log10(self._path_gains(self._users_m, slice(None))).mean())
        given_db = access.reference_gain_db
        self._reference_db = average_db if given_db is None else given_db
        if abs(average_db - self._reference_db) > _MAX_GAIN_DB:
            raise InputError(
                f"access.reference_gain_db is {given_db:g}, but the average link has "
                f"{average_db:.1f} dB; use a value near that, or null"
            )

    def drop(self, rng: np.random.Generator, batch: tuple[int, ...]) -> Real:
        """The users' positions `[*batch, K, 2]`."""
        if self._users_m is None:
            return geometry.drop_users(rng, (*batch, self.access.users), self.access.area_m)
        return np.broadcast_to(self._users_m, (*batch, *self._users_m.shape))

    def gains(self, users_m: Real, aps: slice) -> Real:
        """Per-antenna gains `[..., L, K]` relative to the reference gain, after power control."""
        if not self.access.power_control:
            return self._path_gains(users_m, aps, self._reference_db)
        gains = self._path_gains(users_m, slice(None), self._reference_db)
        totals = np.einsum("l,...lk->...k", self.antennas, gains)
        return gains[..., aps, :] * user_powers(totals, self.access.power_control)[..., None, :]

    def _path_gains(self, users_m: Real, aps: slice, reference_db: float = 0.0) -> Real:
        height_m = self.access.ap_height_m if self._heights_m is None else self._heights_m[aps]
        return geometry.access_gains(self.aps_m[aps], users_m, reference_db, height_m)


@lru_cache(maxsize=64)
def _mean_over_square_db(
    places: tuple[tuple[float, ...], ...], side_m: float, stated: bool
) -> float:
    aps_m = np.array(places)
    if stated and (outside := int((np.abs(aps_m[:, :2]) > side_m / 2).any(axis=1).sum())):
        _log.warning(
            "%d APs stand outside the square in which users are dropped, from %g to %g m; centre "
            "access.ap_positions_m on (0, 0), raise access.area_m, or set access.user_positions_m",
            *(outside, -side_m / 2, side_m / 2),
        )
    return geometry.mean_gain_db(aps_m[:, :2], side_m, aps_m[:, 2])
