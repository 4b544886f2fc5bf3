"""What to tell a user whose array does not fit the config. Every option in it has been tried."""

import contextlib
import math
import shlex
from collections.abc import Iterator

from sdr.array_files.stored import Stored
from sdr.config import Testbed, override
from sdr.config.access import MAX_AXES
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.files.axes import Sizes, axes_of, found_sizes, letters_for
from sdr.payloads.cellfree.channels.files.paths import is_named_as_gains, path_axes

_SHOWN = 6
_KEYS = {"L": "aps.count", "N": "aps.antennas", "K": "access.users"}
# These name the axes of length 1 as their tools do, and come first among several candidates.
_USUAL = ("BLNK", "KNLB", "NKLB", "LNKKBB", "BLNKKBB", "LNKKPB", "BLNKKPB", "KLKNPB", "LKKNB")
_LETTERS = (
    "set access.axes to one of the letters B (blocks), L (APs), N (antennas), K (users) and "
    "P (paths) for each axis, and aps.count, aps.antennas and access.users to their sizes"
)


def misfit(testbed: Testbed, arrays: list[tuple[Stored, Stored | None]]) -> str:
    """The cause and the remedy, given the arrays that may be meant and the delays beside each."""
    axes, sizes = str(testbed.access.axes), Sizes.of(testbed)
    expected = sizes.expected(axes) | {"C": 2}
    wanted = [
        str(expected[axis]) if axis in expected and axes.count(axis) == 1 else axis for axis in axes
    ]
    config = (
        f"this config expects [{', '.join(wanted).replace('B', 'blocks')}] (access.axes={axes}: "
        f"{len(sizes.antennas)} APs of {max(sizes.antennas)} antennas, and {sizes.users} users)"
    )
    if len(arrays) == 1:
        [(stored, delays)] = arrays
        shape = str(stored).removeprefix(stored.name[:60]).strip()
        shape += " (the axes of cells and struct arrays come first)" * bool(stored.pick)
        problem = f"{stored.name[:60] or 'the array'} has the shape {shape}, but {config}"
        remedies = [_axes_advice(stored, delays, sizes, "")]
        if resized := _resized(testbed, stored, axes):
            remedies.append(f"{resized} if the axes are in the right order")
    else:
        shown = ", ".join(str(stored) for stored, _ in arrays[:_SHOWN])
        more = f" and {len(arrays) - _SHOWN} more" * (len(arrays) > _SHOWN)
        problem = f"holds several complex arrays, {shown}{more}, and {config}"
        remedies = [
            _axes_advice(
                stored, delays, sizes, f"--set access.variable={shlex.quote(stored.name)} "
            )
            for stored, delays in arrays[:_SHOWN]
        ]
    if any(remedies):
        return f"{problem}; use {'; or '.join(filter(None, remedies))}"
    return f"{problem}; {'choose one with access.variable, ' * (len(arrays) > 1)}{_LETTERS}"


def candidates(stored: Stored, delays: Stored | None, sizes: Sizes) -> list[str]:
    """Each reading of the axes that fits the config's sizes, the usual ones first."""
    shape = stored.seen_shape
    if len(shape) > MAX_AXES or not stored.size:
        return []
    readings = list(_readings(stored, sizes))
    # Two axes are taken as one kind only if nothing simpler fits.
    simplest = min(map(_merges, readings), default=0)
    readings = [letters for letters in readings if _merges(letters) == simplest]
    with_paths = [
        f"{letters[:axis]}P{letters[axis + 1 :]}"
        for letters in readings[:100]
        for axis in path_axes(stored, letters, delays)
    ]
    # A plain list along the only axis of blocks may be something else, such as times.
    of_links = delays is not None and delays.size > max(delays.shape, default=1)
    sure = is_named_as_gains(stored) and any(of_links or "B" in way for way in with_paths)
    readings = with_paths if sure else readings + with_paths

    def meaning(letters: str) -> str:
        longer = "".join(letter for letter, size in zip(letters, shape, strict=True) if size > 1)
        return longer.replace("L", "N") if max(sizes.antennas) == 1 else longer

    ways = {
        meaning(letters): letters
        for letters in readings
        if set(stored.uneven) <= set(axes_of(letters, "P"))
    }
    usual: dict[str, str] = {}
    for axes in _USUAL:
        if len(axes) == len(shape) and sizes.fit(stored, axes) and meaning(axes) in ways:
            usual.setdefault(meaning(axes), axes)
    return [*usual.values(), *(letters for key, letters in ways.items() if key not in usual)]


def _axes_advice(stored: Stored, delays: Stored | None, sizes: Sizes, prefix: str) -> str:
    if not (fitting := candidates(stored, delays, sizes)):
        return ""
    advice = f"{prefix}--set access.axes={fitting[0]}"
    if others := fitting[1:_SHOWN]:
        more = f" or {len(fitting) - _SHOWN} more" * (len(fitting) > _SHOWN)
        advice += f" (or {' or '.join(others)}{more}, which fit{'s' * (len(others) == 1)} as well)"
    if delays and any("P" in letters for letters in fitting):
        advice += f", where P marks paths, with the delays {delays.name[:60]}, which must be summed"
    if "C" in fitting[0]:
        advice += ", where C marks the real and imaginary parts"
    return advice


def _readings(stored: Stored, sizes: Sizes) -> Iterator[str]:
    shape = stored.seen_shape
    # An axis of APs says nothing new if there is one AP, or if each has one antenna.
    has_both = len(sizes.antennas) > 1 and max(sizes.antennas) > 1
    for left in (sizes.expected(axes) for axes in ["L"] * has_both + [""]):
        if stored.is_complex:
            yield from _assign(shape, left)
            continue
        if shape[-1:] == (2,):
            yield from (f"{letters}C" for letters in _assign(shape[:-1], left))
        if shape[:1] == (2,):
            yield from (f"C{letters}" for letters in _assign(shape[1:], left))


def _assign(shape: tuple[int, ...], left: dict[str, int]) -> Iterator[str]:
    """Every choice of letters by which the axes of each kind multiply to what is `left`."""
    if math.prod(shape) % math.prod(left.values()):
        return
    if not shape:
        yield ""
        return
    size, rest = shape[0], shape[1:]
    yield from (f"B{letters}" for letters in _assign(rest, left))
    for kind in (kind for kind in left if size > 1 and left[kind] % size == 0):
        fewer = left | {kind: left[kind] // size}
        yield from (kind + letters for letters in _assign(rest, fewer))


def _merges(letters: str) -> int:
    return sum(max(letters.count(kind) - 1, 0) for kind in _KEYS)


def _resized(testbed: Testbed, stored: Stored, axes: str) -> str:
    """The options that fit the config to the array, if they give a valid config."""
    if (letters := letters_for(stored, axes)) is None or not stored.size:
        return ""
    # That MATLAB may have dropped axes is no reason to believe that it has.
    if len(letters) < len(axes) and "axes" not in testbed.access.model_fields_set:
        return ""
    sizes, found = Sizes.of(testbed), found_sizes(stored, letters)
    if "L" not in axes and found["N"] == sum(sizes.antennas):
        del found["L"], found["N"]
    elif "L" not in axes:
        aps, antennas = len(sizes.antennas), sizes.antennas[0]
        aps = aps if found["N"] % aps == 0 else found["N"] // math.gcd(found["N"], antennas)
        found |= {"L": aps, "N": found["N"] // aps}
    current = sizes.expected("L")
    changes = [f"{_KEYS[kind]}={size}" for kind, size in found.items() if size != current[kind]]
    for more in ([], [f"ota.streams={found.get('N', 1)}"]):
        with contextlib.suppress(InputError):
            if Sizes.of(override(testbed, changes + more)).fit(stored, axes):
                return " ".join(f"--set {change}" for change in changes + more)
    return ""
