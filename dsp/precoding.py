"""Zero-forcing at the APs, and the CPU's combiner."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from dsp.arrays import Complex, Real, adjoint
from dsp.compiled import kernel
from dsp.simd import WIDTH, conj, full, gather, inverse_root, load, power, real, scatter, store

__all__ = ["choose_combiner", "combine", "zero_forcing_precoder"]

_LOADING = 1e-12  # keeps a singular channel's precoder finite
_SHARPNESS = 8  # the order of the p-norm that approximates the maximum over APs
_STARTS = 4


def zero_forcing_precoder(uplink: Complex) -> Complex:
    """The precoder `W = U^H (U U^H)^-1`, which makes `U W = I`.

    Args:
        uplink: The channel `U` from an AP's N antennas to the CPU's S streams, `[..., S, N]`. S
            must be at most N.

    Returns:
        `W`, `[..., N, S]`.

    >>> zero_forcing_precoder(np.array([[2j, 2j]])).round(6).imag.tolist()
    [[-0.25], [-0.25]]
    """
    *batch, streams, antennas = uplink.shape
    if streams > antennas:
        raise ValueError(f"{antennas} antennas cannot zero-force {streams} streams")
    channels = np.ascontiguousarray(uplink, np.complex128).reshape(-1, streams, antennas)
    precoders = np.empty((len(channels), antennas, streams), np.complex128)
    _zero_force_each(channels, precoders)
    dtype = np.result_type(uplink, np.complex64)
    return precoders.astype(dtype, copy=False).reshape(*batch, antennas, streams)


@kernel
def _zero_force_each(channels: Complex, precoders: Complex) -> None:
    count, streams, antennas = channels.shape
    rows = np.empty((streams, antennas, WIDTH), np.complex128)
    lower = np.empty((streams, streams, WIDTH), np.complex128)
    for start in range(0, count, WIDTH):
        for s in range(streams):
            for n in range(antennas):
                store(rows, (s, n), gather(channels, (start, s, n)))
        zero_force(rows, lower)
        for s in range(streams):
            for n in range(antennas):
                scatter(precoders, (start, n, s), load(rows, (s, n)))


@kernel
def zero_force(rows: Complex, lower: Complex) -> None:
    """Turn `WIDTH` channels `U`, `[S, N, WIDTH]`, into their `W^T`. `lower` is `[S, S, WIDTH]`.

    Gram-Schmidt on the rows gives `U = L Q`, and substitution then gives `W = Q^H L^-1`.
    """
    streams, antennas, _ = rows.shape
    energy = full(0.0)
    for s in range(streams):
        for n in range(antennas):
            energy += power(load(rows, (s, n)))
    for s in range(streams):
        for earlier in range(s):
            part = full(0j)
            for n in range(antennas):
                part += load(rows, (s, n)) * conj(load(rows, (earlier, n)))
            store(lower, (s, earlier), part)
            for n in range(antennas):
                store(rows, (s, n), load(rows, (s, n)) - load(rows, (earlier, n)) * part)
        norm = energy * _LOADING + 1e-60
        for n in range(antennas):
            norm += power(load(rows, (s, n)))
        inverse = inverse_root(norm)
        store(lower, (s, s), inverse)
        for n in range(antennas):
            store(rows, (s, n), load(rows, (s, n)) * inverse)
    for s in range(streams - 1, -1, -1):
        for n in range(antennas):
            value = conj(load(rows, (s, n)))
            for later in range(s + 1, streams):
                value -= load(rows, (later, n)) * load(lower, (later, s))
            store(rows, (s, n), value * real(load(lower, (s, s))))


def combine(combiner: Complex, received: Complex) -> Complex:
    """Reduce the CPU's M antennas to S streams, in time or in frequency.

    Args:
        combiner: The matrix `[S, M]`, as from `choose_combiner`.
        received: The antennas' signals, `[M, ...]`.

    Returns:
        The streams, `[S, ...]`.
    """
    flat = combiner @ received.reshape(len(received), -1)
    return flat.reshape(len(combiner), *received.shape[1:])


def least_precoder_power(uplink: Complex, streams: int) -> float:
    """`tr(W^H W)` for `[subcarriers, M, N]` if the combiner served this AP alone."""
    values = np.linalg.svd(uplink, compute_uv=False)[:, :streams].astype(float) ** 2
    return float(np.mean(np.sum(1 / (values + _LOADING * values[:, :1] + 1e-60), axis=1)))


def choose_combiner(
    uplinks: Sequence[Complex], streams: int, start: Complex | None = None, iterations: int = 60
) -> Complex:
    """Find the combiner that minimises the worst AP's precoder power.

    Args:
        uplinks: Each AP's channel to the CPU, `[subcarriers, M, N_l]`, on the same few subcarriers.
        streams: S, the number of streams.
        start: A combiner `[S, M]` to search from. The problem has local minima, so without one the
            search is tried from several points.
        iterations: The most iterations of each search.

    Returns:
        The combiner `[S, M]`, with orthonormal rows.
    """
    antennas = uplinks[0].shape[1]
    if streams == antennas:
        return np.eye(antennas, dtype=np.complex64)
    covariances = np.array([u @ adjoint(u) for u in uplinks], np.complex128)
    traces = np.trace(covariances, axis1=-2, axis2=-1).real[..., None, None] + 1e-60
    covariances += 1e-9 * traces * np.eye(antennas)

    def objective(parts: Real) -> tuple[float, Real]:
        combiner = parts.view(np.complex128).reshape(streams, antennas)
        cost, gradient = _worst_power(combiner, covariances)
        return cost, 2 * gradient.ravel().view(np.float64)

    if start is None:
        strongest = np.linalg.eigh((covariances / traces).sum(axis=(0, 1)))[1][:, -streams:]
        draws = np.random.default_rng(0).standard_normal((_STARTS, streams, 2 * antennas))
        starts = [adjoint(strongest), *draws.view(np.complex128)]
    else:
        starts = [start]
    results = [
        minimize(
            objective,
            np.ascontiguousarray(point, np.complex128).ravel().view(np.float64),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": iterations, "ftol": 1e-4},
        )
        for point in starts
    ]
    best = min(results, key=lambda result: result.fun).x.view(np.complex128)
    left, _, right = np.linalg.svd(best.reshape(streams, antennas), full_matrices=False)
    return (left @ right).astype(np.complex64)


def _worst_power(combiner: Complex, covariances: Complex) -> tuple[float, Complex]:
    """The log of a soft maximum of the APs' powers, and its gradient in the combiner's conjugate.

    The factor `C C^H` makes the power that of the orthonormalised combiner, so that the search
    needs no constraint.
    """
    heard = combiner @ covariances
    inverse = np.linalg.inv(heard @ adjoint(combiner))
    weighted = inverse @ (combiner @ adjoint(combiner))
    powers = np.trace(weighted, axis1=-2, axis2=-1).real.mean(axis=1)
    gradients = (inverse @ combiner - weighted @ inverse @ heard).mean(axis=1)
    shares = (powers / powers.max()) ** _SHARPNESS
    cost = np.log(powers.max()) + np.log(shares.sum()) / _SHARPNESS
    return float(cost), np.tensordot(shares / shares.sum() / powers, gradients, 1)
