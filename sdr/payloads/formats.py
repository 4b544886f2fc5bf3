"""The named arrays of a power report or of the scales, and the one row in which they travel."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dsp.arrays import Arrays, Real
from sdr.control.numbers import coarse


class Format(NamedTuple):
    """What one array must be like. An optional one that is absent travels as zeros."""

    shape: tuple[int, ...]
    complex: bool = False
    optional: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape) * (1 + self.complex)


Formats = Mapping[str, Format]


def conforms(arrays: Arrays, formats: Formats) -> bool:
    """Whether arrays from a file are those that the formats describe."""
    for name, (shape, may_be_complex, optional) in formats.items():
        if (array := arrays.get(name)) is None:
            if not optional:
                return False
        elif array.shape != shape or (array.dtype.kind == "c" and not may_be_complex):
            return False
    return arrays.keys() <= formats.keys()


def to_row(arrays: Arrays, formats: Formats) -> Real:
    """Rounded for the control channel, and without its trailing zeros."""
    parts = [
        np.zeros(form.size)
        if (array := arrays.get(name)) is None
        else np.ascontiguousarray(array, complex if form.complex else float).view(float).ravel()
        for name, form in formats.items()
    ]
    row = np.concatenate(parts)
    return coarse(row[: np.flatnonzero(row).max(initial=-1) + 1])


def padded(row: Real, formats: Formats) -> Real | None:
    """With its zeros again. None if it cannot be a row of these formats."""
    whole = np.zeros(sum(form.size for form in formats.values()))
    if row.ndim != 1 or len(row) > len(whole):
        return None
    whole[: len(row)] = row
    return whole


def from_rows(rows: Real, formats: Formats) -> Arrays:
    """The arrays in padded rows `[..., size]`, each with the same leading axes."""
    arrays, start = {}, 0
    for name, form in formats.items():
        part = np.ascontiguousarray(rows[..., start : start + form.size])
        values = part.view(complex) if form.complex else part
        arrays[name], start = values.reshape(*rows.shape[:-1], *form.shape), start + form.size
    return arrays


def from_row(row: Real, formats: Formats) -> Arrays:
    """The inverse of `to_row`."""
    whole = padded(row, formats)
    assert whole is not None
    return from_rows(whole, formats)
