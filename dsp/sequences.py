"""Known pseudo-random sequences, the same on every host and NumPy version."""

import hashlib

import numpy as np

from dsp.arrays import Complex, Real


def known_phasors(name: str, *shape: int) -> Complex:
    """Unit-magnitude values with pseudo-random phases that depend on `name` alone."""
    octets = hashlib.shake_128(name.encode()).digest(int(np.prod(shape)))
    phases = np.frombuffer(octets, np.uint8) * (2 * np.pi / 256)
    return np.exp(1j * phases).astype(np.complex64).reshape(shape)


def known_fractions(name: str, *shape: int) -> Real:
    """Pseudo-random values, uniform from 0 to 1, that depend on `name` alone."""
    octets = hashlib.shake_128(name.encode()).digest(2 * int(np.prod(shape)))
    return np.frombuffer(octets, "<u2").reshape(shape) / 2**16
