"""The named arrays of a power report or of the scales, and the one row in which they travel."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.arrays import Arrays, Real
from sdr.control.numbers import coarse


@dataclass(frozen=True)
class Format:
    """What one array must be like. An optional one that is absent travels as zeros."""

    shape: tuple[int, ...]
    complex: bool = False
    optional: bool = False

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape) * (1 + self.complex)


Formats = Mapping[str, Format]


def conforms(arrays: Arrays, formats: Formats) -> bool:
    """Whether arrays from a file are those that the formats describe."""
    for name, form in formats.items():
        if (array := arrays.get(name)) is None:
            if not form.optional:
                return False
        elif array.shape != form.shape or (array.dtype.kind == "c" and not form.complex):
            return False
    return arrays.keys() <= formats.keys()


def to_row(arrays: Arrays, formats: Formats) -> Real:
    """Rounded for the control channel, and without its trailing zeros."""
    row, end = np.zeros(_width(formats)), 0
    for name, form in formats.items():
        start, end = end, end + form.size
        if (array := arrays.get(name)) is not None:
            part = row[start:end]
            (part.view(complex) if form.complex else part)[:] = array.ravel()
    (filled,) = row.nonzero()
    return coarse(row[: filled[-1] + 1 if len(filled) else 0])


def fits(rows: Real, formats: Formats, *leading: int) -> bool:
    """Whether rows from another node can be of these formats, and have these leading axes."""
    return rows.ndim > 0 and rows.shape[:-1] == leading and rows.shape[-1] <= _width(formats)


def padded(rows: Real, formats: Formats) -> Real:
    """With their trailing zeros again."""
    whole = np.zeros((*rows.shape[:-1], _width(formats)))
    whole[..., : rows.shape[-1]] = rows
    return whole


def _width(formats: Formats) -> int:
    return sum([form.size for form in formats.values()])


def from_rows(rows: Real, formats: Formats) -> Arrays:
    """The arrays in padded rows `[..., size]`, each with the same leading axes."""
    arrays, leading, end = {}, rows.shape[:-1], 0
    for name, form in formats.items():
        start, end = end, end + form.size
        part = np.ascontiguousarray(rows[..., start:end])
        arrays[name] = (part.view(complex) if form.complex else part).reshape(leading + form.shape)
    return arrays


def from_row(row: Real, formats: Formats) -> Arrays:
    """The inverse of `to_row`."""
    return from_rows(padded(row, formats), formats)
