"""The chains' ratios that turn a downlink into an uplink: `U_l = A D_l^T B_l` on each subcarrier.

Uplinks are `[M, N_l, subcarriers]`, downlinks `[N_l, M, subcarriers]`, and the diagonals of `A`
and `B_l` are `[M, subcarriers]` and `[N_l, subcarriers]`.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from dsp.arrays import Complex, Real
from dsp.channel_estimation import energy

_TINY = 1e-30
_MOST_ROUNDS = 50
_SETTLED = 1e-10
_TERMS = (4, 6, 8, 12, 16, 24, 32)


def uplink_from_downlink(downlink: Complex, cpu_ratios: Complex, ap_ratios: Complex) -> Complex:
    return cpu_ratios[:, None] * downlink.swapaxes(0, 1) * ap_ratios


def fit_ap_ratios(uplink: Complex, downlink: Complex, cpu_ratios: Complex) -> Complex:
    """The least-squares `B_l`, given `A`."""
    return _ratio(uplink, cpu_ratios[:, None] * downlink.swapaxes(0, 1), axis=0)


def fit_cpu_ratios(uplinks: Sequence[Complex], downlinks: Sequence[Complex]) -> Complex:
    """`A`, by alternating least squares over all APs.

    Only the products of `A` and `B_l` can be known, so the strongest CPU antenna's ratio is set
    to 1. Each AP counts alike, since near ones are limited by distortion and not by noise.
    """
    ups = np.concatenate([u / _norm(u) for u in uplinks], axis=1).astype(np.complex128)
    downs = np.concatenate([d / _norm(d) for d in downlinks], axis=0).astype(np.complex128)
    products = ups * downs.swapaxes(0, 1).conj()
    anchor = int(np.abs(products).sum(axis=(1, 2)).argmax())
    # The products' phases are those of a rank-one matrix, which gives the first estimate.
    cpu_ratios = np.exp(1j * np.angle((products * products[anchor].conj()).sum(axis=1)))
    for _ in range(_MOST_ROUNDS):
        ap_ratios = fit_ap_ratios(ups, downs, cpu_ratios)
        previous, cpu_ratios = cpu_ratios, _ratio(ups, downs.swapaxes(0, 1) * ap_ratios, axis=1)
        cpu_ratios /= cpu_ratios[anchor] + _TINY
        if energy(cpu_ratios - previous) < _SETTLED * energy(cpu_ratios):
            break
    return cpu_ratios.astype(np.complex64)


def misfit(uplink: Complex, downlink: Complex, cpu_ratios: Complex, ap_ratios: Complex) -> float:
    """The share of an uplink's energy that its downlink does not predict."""
    error = uplink - uplink_from_downlink(downlink, cpu_ratios, ap_ratios)
    return energy(error) / (energy(uplink) + _TINY)


def compress(ratios: Complex, error: float) -> Complex:
    """The coefficients `[..., terms]` of the fewest polynomials that leave this relative error.

    If a few are not enough, the ratios come back as they are.
    """
    used = ratios.shape[-1]
    for terms in (terms for terms in _TERMS if 2 * terms <= used):
        coefficients = ratios @ _polynomials(used)[:terms].T
        if energy(expand(coefficients, used) - ratios) <= error * energy(ratios):
            return coefficients
    return ratios


def can_expand(terms: int, used: int) -> bool:
    return terms == used or (terms in _TERMS and 2 * terms <= used)


def expand(coefficients: Complex, used: int) -> Complex:
    """The inverse of `compress`."""
    terms = coefficients.shape[-1]
    ratios = coefficients if terms == used else coefficients @ _polynomials(used)[:terms]
    return ratios.astype(np.complex64)


@cache
def _polynomials(used: int) -> Real:
    """Orthonormal rows, whose signs do not depend on a host's LAPACK."""
    degree = min(_TERMS[-1], used // 2) - 1
    rows, upper = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, used), degree))
    return (rows * np.sign(np.diag(upper))).T


def _ratio(target: Complex, model: Complex, axis: int) -> Complex:
    return (target * model.conj()).sum(axis) / ((np.abs(model) ** 2).sum(axis) + _TINY)


def _norm(values: Complex) -> float:
    return energy(values) ** 0.5 + _TINY
