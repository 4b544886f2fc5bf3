"""Choosing the array of a file that holds the channels, and the delays that go with it."""

from dataclasses import dataclass, field
from pathlib import Path

from sdr.array_files.conventions import not_linear
from sdr.array_files.formats import FORMATS, failures_explained, list_arrays
from sdr.array_files.labels import imaginary_first
from sdr.array_files.names import check_readable, listed, named, without_numbers
from sdr.array_files.stored import Stored
from sdr.config import Testbed
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.files.advice import candidates, misfit
from sdr.payloads.cellfree.channels.files.axes import Sizes, axes_of, block_axes, letters_for
from sdr.payloads.cellfree.channels.files.paths import (
    PathSum,
    delays_beside,
    is_named_as_gains,
    lines_up,
    path_axes,
)

_MOST_ADVISED = 50


@dataclass(frozen=True)
class Request:
    """All that decides which blocks a file gives."""

    path: Path
    stamp: tuple[int, ...]
    """It changes with the file's content."""
    variable: str
    axes: str
    delays: str
    subcarriers: int
    spacing_hz: float
    sizes: Sizes
    testbed: Testbed = field(compare=False, repr=False)
    """Used only to try the options that an error suggests."""

    @classmethod
    def of(cls, testbed: Testbed) -> "Request":
        access, path = testbed.access, testbed.access.path
        assert path is not None
        try:
            status = path.stat()
        except OSError as error:
            remedy = "set access.path to a file that can be read"
            raise InputError(f"{path}: {error.strerror}; {remedy}") from None
        if not path.is_file():
            raise InputError(f"{path}: is not a file; set access.path to one")
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        paths = access.delays, access.subcarriers, access.subcarrier_spacing_hz
        return cls(
            path, stamp, access.variable, str(access.axes), *paths, Sizes.of(testbed), testbed
        )


@dataclass(frozen=True)
class Choice:
    stored: Stored
    letters: str
    """One for each axis of `stored`."""
    path_sum: PathSum | None
    doubts: tuple[str, ...]
    imaginary_first: bool
    """Whether the axis C holds the imaginary part before the real one."""


def choose(request: Request) -> Choice:
    """The array named, or else the only one that fits the config."""
    path, axes = request.path, request.axes
    if (found := list_arrays(path)) is None:
        raise InputError(f"{path}: is in none of the formats that access.path takes; use {FORMATS}")
    if "P" not in axes and (request.delays or request.subcarriers > 1):
        key = "delays" if request.delays else "subcarriers"
        raise InputError(
            f"{path}: access.{key} is for gains of paths, but access.axes={axes} has no axis P; "
            "mark the paths' axis, or leave that key out"
        )
    stored = _fitting(request, found)
    if "P" in axes[len(stored.shape) :]:  # MATLAB has dropped the axis of a single path.
        stored = stored.with_axes(len(axes))
    letters = letters_for(stored, axes)
    assert letters is not None
    check_readable(path, stored, tuple(axes_of(letters, "P")))
    delays, doubts, path_sum = _delays(request, found, stored, letters), stored.doubts, None
    if "C" in letters or stored.halves:
        doubts += not_linear(stored)
    with failures_explained(path):
        swapped = "C" in letters and imaginary_first(path, found, stored, letters.index("C"))
    if "P" in letters:
        path_sum = PathSum(path, stored, letters, delays, request.subcarriers, request.spacing_hz)
        doubts += delays.doubts if delays else ()
    elif delays and (paths := path_axes(stored, letters, delays)):
        options = " or ".join(f"{axes[:axis]}P{axes[axis + 1 :]}" for axis in paths)
        remedy = f"paths must be summed, and not taken as blocks; use --set access.axes={options}"
        # Delays that run along the only axis of blocks may be something else, such as times.
        if is_named_as_gains(stored) and len(block_axes(letters)) > 1:
            raise InputError(f"{path}: {stored} holds paths with the delays {delays}; {remedy}")
        doubts += (f"if {delays} holds the delays of its paths, then {remedy}",)
    return Choice(stored, letters, path_sum, tuple(dict.fromkeys(doubts)), swapped)


def _delays(
    request: Request, found: list[Stored], gains: Stored, letters: str = ""
) -> Stored | None:
    if not request.delays:
        beside = sorted(delays_beside(found, gains), key=lambda delays: -delays.size)
        fitting = [delays for delays in beside if lines_up(gains, letters, delays)]
        if len(fitting) > 1 and request.subcarriers > 1:
            raise InputError(
                f"{request.path}: holds several arrays that may be the delays of {gains}: "
                f"{listed(fitting)}; choose one with access.delays"
            )
        return next(iter(fitting or beside), None)
    if not gains.name:
        raise InputError(
            f"{request.path}: holds one array, and no delays for access.delays; save the gains "
            "and the delays together, as with np.savez"
        )
    return named(request.path, found, request.delays, "access.delays")


def _fitting(request: Request, found: list[Stored]) -> Stored:
    path, sizes, pool = request.path, request.sizes, found
    if request.variable:
        pool = [named(path, found, request.variable, "access.variable")]
    halves = {name for stored in pool for name in stored.halves}
    complexes = [stored for stored in pool if stored.is_complex]
    reals = [one for one in pool if one.dtype.kind in "fiu" and one.name not in halves]
    for arrays in (complexes, reals):
        fitting = [stored for stored in arrays if sizes.fit(stored, request.axes)]
        # What MATLAB's dropped axes or joined cells make fit gives way to what fits as it is.
        plain = [one for one in fitting if len(one.shape) >= len(request.axes) and not one.pick]
        fitting = plain or fitting
        if len(fitting := [one for one in fitting if not one.is_link] or fitting) == 1:
            return fitting[0]
        if fitting:
            raise InputError(
                f"{path}: holds several arrays that fit: {listed(fitting)}; choose one, as with "
                f"--set access.variable={fitting[0].name[:60]}"
            )
    arrays = complexes or [
        stored for stored in reals[:_MOST_ADVISED] if candidates(stored, None, sizes)
    ]
    if readable := [stored for stored in arrays if not stored.obstacle]:
        readable.sort(key=lambda stored: -stored.size)
        pairs = [
            (stored, _delays(request, found, stored) if rank < _MOST_ADVISED else None)
            for rank, stored in enumerate(readable)
        ]
        raise InputError(f"{path}: {misfit(request.testbed, pairs)}")
    if arrays or not reals:
        raise without_numbers(path, arrays or pool)
    raise InputError(f"{path}: {_without_phases(reals, pool, found)}")


def _without_phases(reals: list[Stored], pool: list[Stored], found: list[Stored]) -> str:
    for whole in found:
        if whole.halves and not whole.is_numeric:
            return f"{whole.name[:60]} {whole.obstacle}"
        if reals[0].name in whole.halves:
            return f"{reals[0]} is one part of {whole}; use --set access.variable={whole.name[:60]}"
    for stored in pool:
        if stored.obstacle:
            other = f"{stored.name[:60] or 'it also'} {stored.obstacle}"
            return f"its plain arrays are real ({listed(reals)}), and {other}"
    remedy = "save them as real + 1j * imag, or as two arrays named like H_real and H_imag"
    if any(2 in stored.shape for stored in reals):
        remedy += "; if an axis of 2 holds those parts, mark it with C in access.axes"
    return f"holds real numbers only ({listed(reals)}), but channels are complex; {remedy}"
