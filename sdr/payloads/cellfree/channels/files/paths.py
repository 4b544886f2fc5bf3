"""Gains and delays of paths, as ray tracers give them, summed at the subcarriers.

Subcarrier n, counted from 0, lies `n - subcarriers // 2` spacings from the carrier. The delays have
the gains' axes in the same order, and may lack those along which they do not change. A path whose
gain is zero, or whose gain and delay are both NaN, is padding.
"""

import itertools
import re
from pathlib import Path

import numpy as np

from dsp.arrays import Complex, Real
from sdr.array_files.names import check_readable
from sdr.array_files.stored import Box, Stored
from sdr.errors import InputError

_DELAY_WORDS = {"tau", "taus", "delay", "delays", "toa", "pathdelay", "pathdelays"}
_GAIN_WORDS = {"a", "coeff", "gain", "gains", "pathgain", "pathgains"}
_SUMMARIES = {"spread", "rms", "mean", "max", "min"}
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "millisecond": 1e-3}
_SECONDS |= dict.fromkeys(("us", "\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s"), 1e-6)
_SECONDS |= {"microsecond": 1e-6, "ns": 1e-9, "nanosecond": 1e-9, "ps": 1e-12}
_SECONDS |= {"msec": 1e-3, "usec": 1e-6, "nsec": 1e-9}
_SECONDS |= {f"{unit}s": size for unit, size in _SECONDS.items() if "sec" in unit}
# A path of 3,000 km. Larger numbers are nanoseconds, samples or metres.
_MAX_DELAY_S = 0.01


def delays_beside(found: list[Stored], gains: Stored) -> list[Stored]:
    """The arrays, in the gains' struct or group or at the top, whose names suit its delays best."""
    parent, own = _parent(gains), set(_words(gains))
    near = [stored for stored in found if _parent(stored) in (parent, "")]
    others = [set(_words(one)) for one in near if one.is_complex or is_named_as_gains(one)]
    ranked = []
    for stored in near:
        first, *rest = _words(stored)
        suffix = set(rest) - _SECONDS.keys()
        if first not in _DELAY_WORDS or stored.dtype.kind not in "fiu" or suffix & _SUMMARIES:
            continue
        # `tau_nlos` belongs to `a_nlos`, and a scalar like `tau_p` to no paths at all.
        if suffix <= own or not (stored.size == 1 or any(suffix <= words for words in others)):
            match = len(suffix) if suffix <= own else -1
            ranked.append(((_parent(stored) == parent, match, not stored.is_link), stored))
    best = max((rank for rank, _ in ranked), default=None)
    return [stored for rank, stored in ranked if rank == best]


def lines_up(gains: Stored, letters: str, delays: Stored) -> bool:
    """Whether these can be the delays, along the axis P or else along an axis of blocks."""
    return bool((_alignments if "P" in letters else path_axes)(gains, letters, delays))


def path_axes(gains: Stored, letters: str, delays: Stored | None) -> list[int]:
    """The axes of blocks that the delays show to be axes of paths, if there are any."""
    if delays is None:
        return []
    axes = []
    for axis, letter in enumerate(letters):
        if letter in "BSF" and gains.seen_shape[axis] > 1:
            trial = f"{letters[:axis]}P{letters[axis + 1 :]}"
            # Paths come last among the delays' axes, but QuaDRiGa has its snapshots after them.
            ends = (sorted(way)[-1 - gains.matlab :] for way in _alignments(gains, trial, delays))
            axes += [axis] * any(axis in end for end in ends)
    return axes


def is_named_as_gains(stored: Stored) -> bool:
    return _words(stored)[0] in _GAIN_WORDS


class PathSum:
    """`H(f) = sum_p a_p exp(-2j pi f tau_p)`, at subcarriers around the carrier."""

    def __init__(
        self,
        path: Path,
        gains: Stored,
        letters: str,
        delays: Stored | None,
        subcarriers: int,
        spacing_hz: float,
    ) -> None:
        self._path, self._delays, self.subcarriers = path, delays, subcarriers
        self._frequencies_hz = (np.arange(subcarriers) - subcarriers // 2) * spacing_hz
        self._axis = letters.index("P")
        if delays is None:
            if subcarriers > 1:
                raise InputError(
                    f"{path}: access.subcarriers is {subcarriers}, which takes the paths' delays; "
                    "save them beside the gains, and name them with access.delays"
                )
            return
        options = [] if delays.is_complex else _alignments(gains, letters, delays)
        if len(options) != 1 and subcarriers == 1:  # At the carrier, delays turn no phase.
            self._delays = None
            return
        if len(options) != 1:
            raise InputError(
                f"{path}: cannot match the delays {delays} with the gains {gains} as "
                f"{letters}; set access.delays to real numbers with the gains' axes, of length 1 "
                "where they do not change"
            )
        own = [axis for axis, size in enumerate(delays.seen_shape) if size != 1]
        self._along = dict(zip(own, options[0], strict=True))
        """The gains' axis for each of the delays' that is longer than 1."""
        check_readable(path, delays, tuple(n for n in own if self._along[n] == self._axis))
        self._unit_s = _unit_s(path, delays)

    @property
    def delays_name(self) -> str:
        """The name of the delays that are applied, if any are."""
        return self._delays.name[:60] if self._delays else ""

    def __call__(self, gains: Complex, box: Box) -> Complex:
        """The channels of the gains in this box, with subcarriers in the place of paths."""
        if self._delays is None:
            return gains.sum(self._axis, keepdims=True, dtype=complex).astype(gains.dtype)
        delays_s = self._read_delays_s(self._delays, box)
        # Links with fewer paths are padded with gains of zero, or with NaN in both arrays.
        unknown = np.isnan(gains)
        padding = unknown & np.isnan(delays_s) & ~unknown.all(self._axis, keepdims=True)
        gains = np.where(padding, 0, gains)
        used = np.isfinite(gains) & (gains != 0)
        too_late = (np.abs(delays_s) > _MAX_DELAY_S) & np.isfinite(delays_s)
        if self.subcarriers > 1 and (used & too_late).any():
            raise InputError(
                f"{self._path}: {self._delays.name[:60]} has delays of more than {_MAX_DELAY_S} s; "
                "give access.delays in seconds, counted from the first path"
            )
        gains = np.where(used & ~np.isfinite(delays_s), np.nan, gains)
        turns = -2j * np.pi * np.where(np.isfinite(delays_s), delays_s, 0)
        with np.errstate(invalid="ignore", over="ignore"):  # The survey counts what is not finite.
            sums = [
                (gains * np.exp(turns * frequency_hz)).sum(self._axis).astype(gains.dtype)
                for frequency_hz in self._frequencies_hz
            ]
        return np.stack(sums, self._axis)

    def _read_delays_s(self, delays: Stored, box: Box) -> Real:
        along, every = self._along, slice(None)
        cuts = tuple(box[along[n]] if n in along else every for n in range(len(delays.shape)))
        values, shape = delays.read_seen(cuts), [1] * len(box)
        for own, axis in along.items():
            shape[axis] = values.shape[own]
        in_order = sorted(range(values.ndim), key=lambda own: along.get(own, -1))
        return values.transpose(in_order).reshape(shape).astype(float) * self._unit_s


def _alignments(gains: Stored, letters: str, delays: Stored) -> list[tuple[int, ...]]:
    """The likeliest ways in which the delays' axes, without those of length 1, lie in the gains'.

    NetCDF's names of the axes decide. Otherwise antennas share their node's delays, so an axis
    of antennas is the last to be chosen.
    """
    shape, sizes = gains.seen_shape, [size for size in delays.seen_shape if size != 1]
    paths = letters.index("P")
    usable = [axis for axis, letter in enumerate(letters) if letter != "C"]
    known = _named_axes(gains, delays)
    ways = itertools.combinations(usable, len(sizes))
    options = [
        along
        for along in ([tuple(known.values())] if len(known) == len(sizes) else ways)
        if [shape[axis] for axis in along if axis in usable] == sizes
        and (paths in along or shape[paths] == 1)
        and all(along[own] == axis for own, axis in known.items())
    ]
    if len(delays.shape) == len(usable):
        pairs = zip(usable, delays.seen_shape, strict=True)
        if (plain := tuple(axis for axis, size in pairs if size != 1)) in options:
            return [plain]

    def antennas(along: tuple[int, ...]) -> int:
        repeated = sum(letters[n] in "LNK" and letters[n] in letters[:n] for n in along)
        return repeated + sum(letters[n] == "N" for n in along)

    fewest = min(map(antennas, options), default=0)
    return [along for along in options if antennas(along) == fewest]


def _named_axes(gains: Stored, delays: Stored) -> dict[int, int]:
    """The gains' axis of the same name for the delays' axes, counting those longer than 1."""
    pairs = zip(delays.dimensions, delays.seen_shape, strict=False)
    names = [name for name, size in pairs if size != 1]
    return {
        own: gains.dimensions.index(name)
        for own, name in enumerate(names)
        if gains.dimensions.count(name) == names.count(name) == 1
    }


def _unit_s(path: Path, delays: Stored) -> float:
    in_name = [word for word in _words(delays)[1:] if word in _SECONDS]
    unit = delays.units.lower() or ["s", *in_name][-1]
    if (seconds := _SECONDS.get(unit)) is None:
        raise InputError(
            f"{path}: {delays.name[:60]} has the unit {unit!r}; give access.delays in seconds"
        )
    return seconds


def _last_name(stored: Stored) -> str:
    return re.split(r"[./]", stored.name)[-1]


def _parent(stored: Stored) -> str:
    return stored.name.removesuffix(_last_name(stored))


def _words(stored: Stored) -> list[str]:
    """The words of a name like `path_delays_ns`, `delayNs` or `tau2`, without "path"."""
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|(?<=^a)(?=[A-Z])", " ", _last_name(stored)).lower()
    return [word for word in re.findall(r"[^\W\d_]+|\d+", spaced) if word != "path"] or [""]
