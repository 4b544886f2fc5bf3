"""Correction of an IQ mixer, which turns x into `x + image * conj(x) + offset`.

The same inverse goes before a transmitter, where the offset is its LO leakage, and after a
receiver, where it is the DC offset.
"""

import numpy as np
from msgspec import Struct

from dsp.arrays import Complex, Real
from dsp.compiled import kernel


class IqImbalance(Struct, frozen=True):
    """The mixer errors of a radio's transmitters or of its receivers, each `[antennas]`."""

    image: Complex
    offset: Complex

    @classmethod
    def perfect(cls, antennas: int) -> "IqImbalance":
        return cls(np.zeros(antennas, complex), np.zeros(antennas, complex))


class Inverse:
    """The inverse of a mixer. Calling it on `[antennas, samples]` returns a corrected copy.

    >>> inverse = Inverse(IqImbalance(image=np.array([0.1j]), offset=np.array([0.01])))
    >>> x = np.array([[0.3 + 0.2j]])
    >>> bool(np.allclose(inverse(x + 0.1j * x.conj() + 0.01), x))
    True
    """

    def __init__(self, mixer: IqImbalance) -> None:
        scale = 1 / (1 - np.abs(mixer.image) ** 2)
        shift = (mixer.image * mixer.offset.conj() - mixer.offset) * scale
        self._terms = np.stack([scale, -mixer.image * scale, shift], axis=1).astype(np.complex64)
        self(np.zeros((len(scale), 1), np.complex64))  # compiles now, and not in the first frame

    def __call__(self, samples: Complex) -> Complex:
        samples = np.require(samples, np.complex64, ["C", "W"])
        if samples.ndim != 2 or len(samples) != len(self._terms):
            raise ValueError(
                f"a burst has shape [{len(self._terms)}, samples], not {list(samples.shape)}"
            )
        out = np.empty_like(samples)
        _affine(samples.view(np.float32), self._terms, out.view(np.float32))
        return out


@kernel
def _affine(parts: Real, terms: Complex, out: Real) -> None:
    for antenna in range(len(parts)):
        scale, mirror, shift = terms[antenna, 0].real, terms[antenna, 1], terms[antenna, 2]
        along_i, along_q, across = scale + mirror.real, scale - mirror.real, mirror.imag
        row, into = parts[antenna], out[antenna]
        for n in range(len(row) // 2):
            i, q = row[2 * n], row[2 * n + 1]
            into[2 * n] = along_i * i + across * q + shift.real
            into[2 * n + 1] = across * i + along_q * q + shift.imag
