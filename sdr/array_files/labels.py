"""What NetCDF's coordinate says of an axis that is taken as the real and the imaginary part."""

import re
from pathlib import Path

from sdr.array_files.stored import Stored
from sdr.errors import InputError

_REAL = re.compile(r"r|re|real.*|i|in.?phase")
_IMAGINARY = re.compile(r"i|j|im|img|imag.*|q|quad.*")
_MAX_CHARACTERS = 1024


def imaginary_first(path: Path, found: list[Stored], stored: Stored, axis: int) -> bool:
    """Whether the labels put the imaginary part first. Labels of anything else are refused."""
    if not (labels := _labels(found, stored, axis)):
        return False
    for swapped in (False, True):
        real, imag = (label.lower() for label in (labels[::-1] if swapped else labels))
        if _REAL.fullmatch(real) and _IMAGINARY.fullmatch(imag):
            return swapped
    raise InputError(
        f"{path}: the axis {stored.dimensions[axis][:30]} of {stored} holds {labels[0][:30]!r} and "
        f"{labels[1][:30]!r}; save the real and the imaginary part there, labelled real and imag"
    )


def _labels(found: list[Stored], stored: Stored, axis: int) -> list[str]:
    """The two words in the variable that is named as the axis, in the nearest group above."""
    if not stored.dimensions:
        return []
    name = stored.dimensions[axis]
    namesakes = [one for one in found if one.name.rpartition("/")[2] == name]
    above = [one for one in namesakes if stored.name.startswith(one.name.removesuffix(name))]
    for one in sorted(above, key=lambda one: -len(one.name))[:1]:
        if one.dtype.kind in "OS" and one.shape[:1] == (2,) and one.size <= _MAX_CHARACTERS:
            # NetCDF-3 keeps a word as a row of characters.
            rows = one.read_seen().reshape(2, -1).tolist()
            return [b"".join(row).decode(errors="replace").strip("\0 ") for row in rows]
    return []
