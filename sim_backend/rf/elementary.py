"""Elementary functions in single precision, for kernels. Their errors are under 3e-7.

A loop that calls the C library's functions takes one sample at a time, but one that calls these
series is vectorised. Numba's cache does not notice a change here, so touch the callers after one.
"""

import math

import numpy as np

from dsp.compiled import inlined

_Single = np.float32
_ONE, _LN_2 = _Single(1), _Single(math.log(2))
_MANTISSA_BITS = 23
_ROOT_HALF_BITS = int(_Single(0.5**0.5).view(np.int32))

# Taylor's coefficients, from the highest power down.
_ATANH = tuple(_Single(2 / n) for n in (9, 7, 5, 3, 1))
_COS, _SIN = (
    tuple(_Single((-1) ** (n // 2) * (2 * math.pi) ** n / math.factorial(n)) for n in powers)
    for powers in ((12, 10, 8, 6, 4, 2, 0), (11, 9, 7, 5, 3, 1))
)


@inlined
def _polynomial(coefficients: tuple[_Single, ...], x: _Single) -> _Single:
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@inlined
def log(x: _Single) -> _Single:
    """The natural logarithm of a positive number."""
    bits = _Single(x).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    near_one = np.int32(bits - (exponent << _MANTISSA_BITS)).view(_Single)
    ratio = (near_one - _ONE) / (near_one + _ONE)
    return _Single(np.int32(exponent)) * _LN_2 + ratio * _polynomial(_ATANH, ratio * ratio)


@inlined
def phasor(cycles: _Single) -> np.complex64:
    """`exp(2j * pi * cycles)`."""
    halves = np.rint(cycles + cycles)
    rest = cycles - _Single(0.5) * halves
    sign = -_ONE if np.int32(halves) & 1 else _ONE
    cos, sin = _polynomial(_COS, rest * rest), rest * _polynomial(_SIN, rest * rest)
    return np.complex64(complex(sign * cos, sign * sin))
