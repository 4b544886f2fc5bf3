"""Array aliases and small helpers. Docstrings state shapes; leading `...` axes are batches."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complexfloating[Any, Any]]
Real = NDArray[np.floating[Any]]
Integer = NDArray[np.integer[Any]]
# Real or complex arrays by name. Only the code that named them knows which is which, or absent.
if TYPE_CHECKING:
    Arrays = dict[str, Any]
else:
    Arrays = dict[str, NDArray[np.inexact[Any]] | None]


def may_be_complex(annotation: Any) -> bool:
    """Whether one of these aliases allows complex values. Their make-up varies with NumPy."""
    return any(word in repr(annotation) for word in ("complex", "inexact"))


def adjoint(matrices: NDArray[Any]) -> NDArray[Any]:
    return matrices.conj().swapaxes(-1, -2)


def power(values: Complex) -> Real:
    """`|x|^2` of each value, without the square root that `np.abs` takes."""
    return values.real**2 + values.imag**2


def mean_power(values: Complex, axes: tuple[int, ...]) -> Real:
    """The mean of `|x|^2`, in double precision, as the squares can leave a float32's range."""
    return np.mean(np.square(np.abs(values), dtype=float), axis=axes)


def rotation(phase_rad: Real) -> Complex:
    """`exp(j phase)` in single precision, several times faster than `np.exp` on complex input."""
    phase_rad = phase_rad.astype(np.float32, copy=False)
    turn = np.empty(phase_rad.shape, np.complex64)
    turn.real, turn.imag = np.cos(phase_rad), np.sin(phase_rad)
    return turn
