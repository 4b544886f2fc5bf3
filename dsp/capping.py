"""Capping the SNR of an AP's strongest directions, before it forms its statistics.

With `W = (I + snr H H^H / cap)^-1`, the AP sends `T = H^H W H` and `t = H^H W y`. Then
`t = sqrt(snr) T s + noise` still holds, and no eigenvalue of `snr T` exceeds the cap.
"""

import math

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import kernel
from dsp.moments import Moments
from dsp.statistics import Sums, flatten_batch, gramian, matched_filter
from dsp.units import from_db

# The error rate is least near this margin under the fronthaul's SNR. The optimum is broad.
_MARGIN_DB = 8
# Under this cap, a detector would take well-heard users for noise.
_LOWEST_CAP_DB = 12


def cap_for_error(error_db: float) -> float:
    """The cap, as a linear SNR, that suits a fronthaul with this error relative to its signal.

    >>> round(cap_for_error(-28.2))
    100
    """
    return from_db(max(round(-error_db - _MARGIN_DB), _LOWEST_CAP_DB))


def capped_statistics(channels: Complex, received: Complex, snr: float, cap: float) -> Sums:
    """`H^H W H` and `H^H W y`, for channels `[..., N, K]` and received samples `[..., N, T]`."""
    filtered = _filter(channels, received, snr / cap)
    return Sums(gramian(filtered[0]), matched_filter(*filtered))


def capped_gramian(channels: Complex, snr: float, cap: float) -> Complex:
    """`H^H W H` alone.

    >>> (100 * capped_gramian(np.array([[3 + 0j]]), snr=100, cap=100)).real.round().tolist()
    [[90.0]]
    """
    return gramian(_filter(channels, channels[..., :0], snr / cap)[0])


def noise_gain(moments: Moments, snr: float, cap: float) -> Real:
    """The mean power `[..., K]` of one AP's noise in its capped matched filter.

    That noise has the covariance `H^H W^2 H`, which equals `T - T^2 snr / cap`.
    """
    return np.maximum(moments.gain - snr / cap * moments.gramian_power.sum(axis=-1), 0)


def _filter(channels: Complex, received: Complex, weight: float) -> tuple[Complex, Complex]:
    """Multiply both by a square root of `W`."""
    batch, dtype = channels.shape[:-2], np.result_type(channels, received, np.complex64)
    inputs = [flatten_batch(part, batch, dtype) for part in (channels, received)]
    first, second = (np.empty_like(part) for part in inputs)
    antennas, columns = channels.shape[-2], max(channels.shape[-1], received.shape[-1])
    work = np.empty((antennas + 1, antennas), complex), np.empty((antennas, columns), complex)
    _cap(inputs[0], inputs[1], math.sqrt(weight), first, second, *work)
    return first.reshape(channels.shape), second.reshape(*batch, *received.shape[-2:])


@kernel
def _cap(
    channels: Complex,
    received: Complex,
    amplitude: float,
    channels_out: Complex,
    received_out: Complex,
    root: Complex,
    work: Complex,
) -> None:
    """Build the Cholesky factor of `W^-1` by rotating in one user after another, and solve.

    Forming `H H^H` would square the condition number, and lose the `I` at a high SNR.
    """
    blocks, antennas, users = channels.shape
    column = root[antennas]
    for b in range(blocks):
        for i in range(antennas):
            for j in range(i, antennas):
                root[i, j] = i == j
        for user in range(users):
            for i in range(antennas):
                column[i] = channels[b, i, user] * amplitude
            for i in range(antennas):
                pivot, entry = root[i, i].real, column[i]
                size = math.sqrt(pivot**2 + entry.real**2 + entry.imag**2)
                cosine, sine = pivot / size, entry * (1 / size)
                root[i, i] = size
                for j in range(i + 1, antennas):
                    kept = root[i, j]
                    root[i, j] = cosine * kept + sine.conjugate() * column[j]
                    column[j] = cosine * column[j] - sine * kept
        _substitute(root, channels[b], work, channels_out[b])
        _substitute(root, received[b], work, received_out[b])


@kernel
def _substitute(root: Complex, columns: Complex, work: Complex, out: Complex) -> None:
    """Solve `root^T out = columns` in double precision, for an upper-triangular `root`."""
    antennas, count = columns.shape
    for i in range(antennas):
        scale = 1 / root[i, i].real
        for c in range(count):
            value = complex(columns[i, c])
            for j in range(i):
                value -= root[j, i] * work[j, c]
            work[i, c] = complex(value.real * scale, value.imag * scale)
            out[i, c] = work[i, c]
