"""NetCDF's attributes for missing and packed values, which HDF5 files borrow too."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr.array_files.stored import Box, Stored, as_complex

# How many numbers each attribute holds; 0 is any number.
_COUNTS = {"_FillValue": 1, "missing_value": 0, "scale_factor": 1, "add_offset": 1}
_COUNTS |= {"valid_min": 1, "valid_max": 1, "valid_range": 2}
# What NetCDF leaves where nothing was written. Bytes have no such mark.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_DEFAULT_FILLS |= {"i8": 2 - 2**63, "u8": 2**64 - 2, "f4": 15 * 2**119, "f8": 15 * 2**119}
_SUSPECT = re.compile(
    r"fill_?val|^fill$|missing|no_?data|(in|^)valid|^scal(e|ing)|_scale$|^(add_?)?offset$"
    r"|^gain$|^slope$|^intercept$|^multiplier$",
    re.IGNORECASE,
)
_NOT_LINEAR = re.compile(r"\b(db\w{0,2}|decibels?|deg(rees?)?|rad(ians?)?)\b", re.IGNORECASE)

Numbers = dict[str, NDArray[Any]]


def matters(attribute: str) -> bool:
    """Whether an attribute may bear on the values. Others need not even be readable."""
    known = attribute in (*_COUNTS, "_Unsigned", "units", "unit", "coordinates")
    return known or bool(_SUSPECT.search(attribute))


def text_of(value: Any) -> str:
    items = np.ravel(value).tolist()[:100]
    words = (i.decode(errors="replace") if isinstance(i, bytes) else str(i) for i in items)
    return " ".join(words).strip()


def not_linear(stored: Stored) -> tuple[str, ...]:
    """A warning if the array's unit is not one of real and imaginary parts."""
    if not _NOT_LINEAR.search(stored.units):
        return ()
    return (f"{stored.name[:60]} has the unit {stored.units}, but is read as linear",)


def not_inherited(attributes: Iterable[str], owner: str) -> tuple[str, ...]:
    """Warnings of the attributes of a file or group that may be meant for the arrays in it."""
    return tuple(
        f"the attribute {name[:40]} of {owner} is not applied"
        + "; set it on the array if it is meant for it" * (name in _COUNTS)
        for name in attributes
        if name in _COUNTS or _SUSPECT.search(name)
    )


def decoded(stored: Stored, attributes: Mapping[str, Any], netcdf: bool) -> Stored:
    """The array unpacked, with NaN for what is missing."""
    if not stored.is_numeric or stored.dtype.kind == "b":
        return stored
    units = text_of(attributes.get("units", attributes.get("unit", "")))[:40]
    doubts = [
        f"the attribute {name[:40]} = {text_of(value)[:40]} of {stored.name[:60]} is not applied; "
        "only _FillValue, missing_value, valid_range, scale_factor and add_offset are"
        for name, value in attributes.items()
        if name not in _COUNTS and _SUSPECT.search(name)
    ]
    stored = replace(stored, units=units)
    doubts += not_linear(stored) if stored.is_complex else ()
    stored = replace(stored, doubts=(*stored.doubts, *doubts))
    numbers: Numbers = {}
    for name in _COUNTS.keys() & attributes.keys():
        if (given := _numbers(attributes[name], name)) is None:
            shown = text_of(attributes[name])[:40]
            cause = f"has the attribute {name} = {shown!r}, which cannot be applied; correct it"
            if "valid" not in name:
                return replace(stored, obstacle=cause)
            # A range changes no value, so the array can be read without it.
            stored = replace(stored, doubts=(*stored.doubts, f"{stored.name[:60]} {cause}"))
            continue
        numbers[name] = given
    if netcdf and "_FillValue" not in numbers and stored.dtype.str[1:] in _DEFAULT_FILLS:
        numbers["_FillValue"] = np.array([_DEFAULT_FILLS[stored.dtype.str[1:]]], stored.dtype)
    raw = stored.dtype
    if raw.kind == "i" and text_of(attributes.get("_Unsigned", "")).lower() == "true":
        raw = np.dtype(raw.str.replace("i", "u"))
        for name in numbers.keys() - {"scale_factor", "add_offset"}:
            if numbers[name].dtype.kind == "i":
                numbers[name] = numbers[name].astype(raw)
    elif not numbers:
        return stored
    dtype = stored.complex_dtype if stored.is_complex else raw
    if packing := [
        numbers[name].dtype for name in ("scale_factor", "add_offset") if name in numbers
    ]:
        dtype = np.result_type(dtype, np.float32, *packing)
    return replace(stored, dtype=dtype, read=partial(_read, stored, raw, dtype, numbers))


def _numbers(value: Any, name: str) -> NDArray[Any] | None:
    given = np.ravel(value)
    try:
        if given.dtype.names:
            given = as_complex(given, np.dtype(complex))
        elif given.dtype.kind not in "iufc":
            given = np.array(text_of(given).replace(",", " ").split(), float)
    except (ValueError, TypeError):
        return None
    if name in ("scale_factor", "add_offset") and not np.isfinite(given).all():
        return None
    return given if len(given) == (_COUNTS[name] or len(given)) else None


def _read(
    stored: Stored, raw: np.dtype[Any], dtype: np.dtype[Any], numbers: Numbers, box: Box
) -> NDArray[Any]:
    packed = stored.read(box).view(raw)
    # A range of floats on packed integers is meant for the unpacked values.
    ranges = [name for name in numbers if "valid" in name and numbers[name].dtype.kind == "f"]
    later = {name: numbers[name] for name in ranges if raw.kind in "iu" and dtype.kind == "f"}
    numbers = {name: given for name, given in numbers.items() if name not in later}
    if stored.is_complex:
        packed = as_complex(packed, stored.complex_dtype)
        missing = _missing_complex(packed, numbers)
    else:
        missing = _missing(packed, numbers)
    values = packed.astype(np.result_type(dtype, np.float32) if missing.any() else dtype)
    with np.errstate(over="ignore", invalid="ignore"):  # A fill value may overflow.
        if "scale_factor" in numbers:
            values *= numbers["scale_factor"][0]
        if "add_offset" in numbers:
            offset = numbers["add_offset"][0]
            # Each part of a compound was packed by itself.
            values += offset * (1 + 1j) if raw.names and np.isrealobj(offset) else offset
    missing |= _missing(values, later)
    if missing.any():
        values[missing] = np.nan
    return values


def _missing_complex(packed: NDArray[Any], numbers: Numbers) -> NDArray[np.bool_]:
    """A complex mark must match both parts, and a real one either."""
    real = {name: given for name, given in numbers.items() if given.dtype.kind != "c"}
    marks = {name: numbers[name] for name in numbers.keys() - real.keys() if "valid" not in name}
    return _missing(packed, marks) | _missing(packed.real, real) | _missing(packed.imag, real)


def _missing(packed: NDArray[Any], numbers: Numbers) -> NDArray[np.bool_]:
    """Which values bear a mark, or lie outside the valid range."""

    def given(name: str) -> NDArray[Any]:
        values = numbers.get(name, np.empty(0))
        with np.errstate(over="ignore"):  # A double marks singles as it is rounded to one.
            return values.astype(packed.dtype) if packed.dtype.kind in "fc" else values

    missing = np.zeros(packed.shape, bool)
    for mark in (*given("_FillValue"), *given("missing_value")):
        missing |= packed == mark
    for lowest in (*given("valid_min"), *given("valid_range")[:1]):
        missing |= packed < lowest
    for highest in (*given("valid_max"), *given("valid_range")[1:]):
        missing |= packed > highest
    return missing
