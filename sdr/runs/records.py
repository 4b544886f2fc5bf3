"""Records as lines of JSON, by their fields' types.

An array is `{dtype, shape, real, imag}`, or if long and to be exact `{dtype, shape, base64}`.
"""

import base64
import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import msgspec
import numpy as np

from dsp.arrays import may_be_complex
from sdr.errors import InputError
from sdr.runs.text import RESTORE

_Record = TypeVar("_Record")
_DTYPES = {np.dtype(code).name for code in "?bBhHiIqQfdFD"}
_MOST_LISTED = 256


def encode_line(record: object, digits: int | None = None) -> bytes:
    """With `digits`, floats are rounded to so many; without, they read back exactly."""
    return compact_line(_plain(record, digits))


def compact_line(data: object) -> bytes:
    return json.dumps(data, separators=(",", ":")).encode() + b"\n"


def decode_record(data: object, kind: type[_Record], where: str) -> _Record:
    """Fields that `kind` lacks are passed over, and those with defaults may be absent."""
    try:
        return msgspec.convert(data, kind, strict=False, dec_hook=_array)
    except (msgspec.ValidationError, OverflowError, RecursionError) as error:
        raise InputError(f"{where}: {error!s:.200}; {RESTORE}") from None


def _plain(value: Any, digits: int | None) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        if not math.isfinite(value):
            return str(value)  # JSON has no such numbers
        return float(f"{value:.{digits}g}") if digits else value
    if isinstance(value, np.ndarray):
        head = {"dtype": value.dtype.name, "shape": value.shape}
        if not digits and value.size > _MOST_LISTED:
            raw = value.astype(value.dtype.newbyteorder("<")).tobytes()
            return head | {"base64": base64.b64encode(raw).decode()}
        parts = {"real": value.real} | ({"imag": value.imag} if value.dtype.kind == "c" else {})
        numbers = {name: _plain(part.ravel().tolist(), digits) for name, part in parts.items()}
        return head | numbers
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif isinstance(value, msgspec.Struct):
        value = msgspec.structs.asdict(value)
    if isinstance(value, Mapping):
        return {key: _plain(item, digits) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(item, digits) for item in value]
    return value


class _Array(msgspec.Struct):
    dtype: str
    shape: list[int]
    real: list[int | float | bool | str] = []
    imag: list[int | float | str] = []
    base64: bytes | None = None


def _array(annotation: Any, data: object) -> object:
    packed = msgspec.convert(data, _Array)
    if packed.dtype not in _DTYPES or min(packed.shape, default=0) < 0:
        raise ValueError("not an array of numbers")
    dtype = np.dtype(packed.dtype)
    if dtype.kind == "c" and not may_be_complex(annotation):
        raise ValueError("complex numbers where real ones belong")
    if packed.base64 is not None:
        return (
            np.frombuffer(packed.base64, dtype.newbyteorder("<"))
            .astype(dtype)
            .reshape(packed.shape)
        )
    array = np.zeros(len(packed.real), dtype)
    with np.errstate(all="ignore"):
        array.real = np.array(packed.real, array.real.dtype)
        if array.dtype.kind == "c":
            array.imag = np.array(packed.imag, array.real.dtype).reshape(array.shape)
    return array.reshape(packed.shape)
