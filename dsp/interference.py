"""Finding bursts of wideband interference in OFDM symbols, and rejecting them in space.

The M antennas hear `y = x + i`, and the streams are `C x` for a combiner `C` `[S, M]`. Nobody sends
on the guard subcarriers beside the used band, so they hold the interference `i` alone.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real, adjoint
from dsp.compiled import kernel
from dsp.ofdm import Ofdm
from dsp.units import from_db

Flags = NDArray[np.bool_]

# The radios' own distortion reaches the guard subcarriers too, but stays under this share.
_LEAST_LEVEL = from_db(-22)
_LEAST_LEVEL_IF_CLIPPED = from_db(-14)
# The frame's background is read this far up its symbols, sorted by their guard power.
_QUIET_SHARE = 0.1
# The guard's few, filtered bins may understate the interference by this ratio.
_CLEAR_EXCESS = 2
_LOADING = 1e-6


def guard_bins(ofdm: Ofdm, spectra: Complex) -> Complex:
    """The subcarriers next to the used band, where a radio's filters are still nearly flat."""
    first, count = _guard(ofdm)
    last = ofdm.size - first + 1
    return np.concatenate(
        [spectra[..., first : first + count], spectra[..., last - count : last]], axis=-1
    )


def guard_powers(ofdm: Ofdm, spectra: Complex) -> Real:
    """The mean power of each symbol's `guard_bins`."""
    first, count = _guard(ofdm)
    spectra = np.ascontiguousarray(spectra, np.complex64)
    return _band_powers(spectra, first, ofdm.size - first + 1 - count, count)


def symbol_powers(grid: Complex) -> Real:
    """The mean power of each symbol of `[antennas, symbols, subcarriers]`."""
    parts = np.ascontiguousarray(grid).view(grid.real.dtype)
    return np.einsum("ask,ask->s", parts, parts) / (grid.shape[0] * grid.shape[2])


def find_hits(ofdm: Ofdm, spectra: Complex, clipped: bool = False) -> Flags:
    """Which symbols were hit, from their `spectra` `[antennas, symbols, size]`.

    A hit stands out from the frame's quietest symbols, and is not negligible beside the signal.
    Clipping also fills the guard of single symbols, so a hit must be stronger if any sender or
    the receiver `clipped`. At least one symbol is always left clean.
    """
    levels = guard_powers(ofdm, spectra)
    ranked = sorted(levels.tolist())
    # Fewer bins scatter more. Noise alone passes this ratio in under 1 of 10,000 symbols.
    most = (2 + 12 / math.sqrt(2 * _guard(ofdm)[1])) * ranked[int(_QUIET_SHARE * len(ranked))]
    hit = levels > most
    if ranked[-1] > most:
        signal = symbol_powers(ofdm.used_bins(spectra))
        least = _LEAST_LEVEL_IF_CLIPPED if clipped else _LEAST_LEVEL
        hit &= levels > least * np.maximum(signal, signal[~hit].mean())
    return hit


def covariances(grid: Complex) -> Complex:
    """Between the antennas, in each symbol of `[M, symbols, bins]`: `[symbols, M, M]`."""
    by_symbol = grid.swapaxes(0, 1)
    return (by_symbol @ adjoint(by_symbol)).astype(complex) / grid.shape[2]


def signal_covariances(usual: Complex, received: Complex, interference: Complex) -> Complex:
    """The signal's covariance in each hit symbol: the `usual` one, and any clear excess over it.

    Some payloads put far more power into some symbols than into others, and a combiner that did
    not know would add that power as error.
    """
    values, vectors = np.linalg.eigh(received - _CLEAR_EXCESS * (usual + interference))
    return usual + (vectors * np.maximum(values, 0)[..., None, :]) @ adjoint(vectors)


def rejecting_combiners(
    combiner: Complex, signal: Complex, interference: Complex
) -> tuple[Complex, Real]:
    """The best unbiased combiners `[..., S, M]`, and the error power `[..., S]` that they leave.

    `signal` and `interference` are covariances `[..., M, M]`, and the rows of `combiner`
    are orthonormal. This is a sidelobe canceller: it subtracts from the streams the interference
    that the spare directions predict. Those hold signal too, which the subtraction adds as error,
    so only interference that rivals the signal is nulled deeply.

    >>> spare_is_empty = np.diag([1.0, 0.0])
    >>> weights, left = rejecting_combiners(np.eye(1, 2), spare_is_empty, np.ones((2, 2)))
    >>> weights.real.round(3).tolist(), left.round(3).tolist()
    ([[1.0, -1.0]], [0.0])
    """
    streams, antennas = combiner.shape
    combiner = combiner.astype(complex)
    change = np.zeros((*interference.shape[:-2], streams, antennas), complex)
    if antennas > streams:
        level = np.einsum("...mm->...", signal).real[..., None, None]
        signal = signal + (_LOADING * level + 1e-100) * np.eye(antennas)
        spare = np.linalg.svd(combiner)[2][streams:]
        # Taking out what the streams predict of the spare directions keeps the result unbiased.
        seen = combiner @ signal
        steering = adjoint(np.linalg.solve(seen @ adjoint(combiner), seen))
        spare = spare - spare @ steering @ combiner
        in_spare = spare @ (signal + interference) @ adjoint(spare)
        shared = spare @ interference @ adjoint(combiner)
        change = -adjoint(np.linalg.solve(in_spare, shared)) @ spare
    weights = combiner + change
    error = weights @ interference @ adjoint(weights) + change @ signal @ adjoint(change)
    return weights, np.abs(np.einsum("...ss->...s", error))


def _guard(ofdm: Ofdm) -> tuple[int, int]:
    """The first bin of the upper guard, and the number of bins on each side."""
    return int(ofdm.subcarriers[-1]) + 1, ofdm.size // 16


@kernel
def _band_powers(spectra: Complex, upper: int, lower: int, count: int) -> Real:
    powers = np.zeros(spectra.shape[1])
    for antenna in range(len(spectra)):
        for symbol in range(len(powers)):
            for k in range(count):
                x, y = spectra[antenna, symbol, upper + k], spectra[antenna, symbol, lower + k]
                total = x.real * x.real + x.imag * x.imag + y.real * y.real + y.imag * y.imag
                powers[symbol] += total / (2 * count * len(spectra))
    return powers
