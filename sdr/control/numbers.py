"""Numbers in few bytes. A sender rounds what can bear it, and the packing loses nothing more.

So both ends hold the very same values, whether or not a message was ever turned into bytes.
"""

import math
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

_BITS = 8  # of the mantissa, as in bfloat16. The rounding error is about -55 dB.
_HALF, _SINGLE, _DOUBLE = range(3)
_DTYPES = ("<u2", "<f4", "<f8")
_COMPLEX, _MAX_AXES, _LONG = 4, 4, 255
_LENGTH = struct.Struct("<I")
_MAX_LENGTH = 1 << 17

ROUNDING = 2.0**-_BITS
"""The most that `coarse` changes a value, relative to its size."""


def coarse(values: NDArray[Any]) -> NDArray[Any]:
    """In double precision, but rounded so that each real number travels in two bytes."""
    dtype = complex if values.dtype.kind == "c" else float
    mantissas, exponents = np.frexp(np.ascontiguousarray(values, dtype).view(float))
    rounded: NDArray[Any] = np.ldexp(np.rint(mantissas * 2**_BITS), exponents - _BITS)
    return rounded.view(dtype)


def coarse_under(values: NDArray[Any], error: float) -> NDArray[Any]:
    """Complex values, rounded only if this relative `error` in them hides the rounding."""
    return coarse(values) if error > ROUNDING**2 else values.astype(np.complex64)


def single(value: float) -> float:
    """Rounded so that it travels in single precision, if its size allows that."""
    mantissa, exponent = math.frexp(value)
    return math.ldexp(round(mantissa * 2**24), exponent - 24) if math.isfinite(value) else value


def pack_array(values: NDArray[Any]) -> bytes:
    """A byte for the kind and the number of axes, the lengths, and little-endian values."""
    is_complex = values.dtype.kind == "c"
    if values.dtype.char in "fF":
        width, data = _SINGLE, values.astype("<c8" if is_complex else "<f4").tobytes()
    else:
        parts = np.ascontiguousarray(values, complex if is_complex else float).view(float)
        width, data = _DOUBLE, parts.astype("<f8", copy=False).tobytes()
        with np.errstate(over="ignore"):
            halves = parts.astype("<f4").view("<u2")[..., 1::2].tobytes()
        if _from_halves(halves).astype("<f8").tobytes() == data:
            width, data = _HALF, halves
    lengths = (bytes([n]) if n < _LONG else bytes([_LONG]) + _LENGTH.pack(n) for n in values.shape)
    return bytes([values.ndim << 3 | is_complex * _COMPLEX | width]) + b"".join(lengths) + data


def unpack_array(data: bytes) -> NDArray[Any]:
    """Raises `ValueError` unless these are the bytes of a finite array."""
    try:
        axes, width, at, shape = data[0] >> 3, data[0] & 3, 1, []
        for _ in range(min(axes, _MAX_AXES)):
            length, at = data[at], at + 1
            if length == _LONG:
                (length,), at = _LENGTH.unpack_from(data, at), at + _LENGTH.size
            shape.append(length)
        parts = (
            _from_halves(data[at:]) if width == _HALF else np.frombuffer(data[at:], _DTYPES[width])
        )
    except (IndexError, struct.error):
        raise ValueError("not an array of floating-point numbers") from None
    if axes > _MAX_AXES or max(shape, default=0) > _MAX_LENGTH:
        raise ValueError("an array of impossible shape")
    if np.count_nonzero(np.isfinite(parts)) < len(parts):
        raise ValueError("an array holds NaN or infinity")
    parts = parts.astype(np.float32 if width == _SINGLE else float)
    if data[0] & _COMPLEX:
        parts = parts.view(np.complex64 if width == _SINGLE else complex)
    return parts.reshape(shape)


def _from_halves(data: bytes) -> NDArray[np.float32]:
    """Each two bytes are the upper half of a single-precision number."""
    halves = np.frombuffer(data, _DTYPES[_HALF])
    words = np.zeros(2 * len(halves), halves.dtype)
    words[1::2] = halves
    return words.view("<f4")
