"""Band-limited interpolation: fractional delays, a bank of FIR filters, and resampling."""

from functools import cache

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import kernel

REACH = 12
"""Samples that the interpolator sees on each side. Its error is under -80 dB to 0.385 fs."""

_KAISER_BETA = 8.6
_PHASES = 512
_TILE = 512
TAP_GROUP = 4
"""`filter_into` takes a multiple of this many taps."""


@cache
def _pulse_table() -> tuple[Real, Real]:
    offsets = np.arange(-REACH * _PHASES, REACH * _PHASES + 1) / _PHASES
    return offsets, np.sinc(offsets) * np.kaiser(offsets.size, _KAISER_BETA)


def pulse(offsets: Real) -> Real:
    """The interpolator's impulse response, at any offsets in samples."""
    return np.interp(offsets, *_pulse_table(), left=0, right=0)


@cache
def _polyphase_table() -> Real:
    fractions = np.arange(_PHASES + 1)[:, None] / _PHASES
    return pulse(np.arange(1 - REACH, REACH + 1) - fractions).astype(np.float32)


def _planes(samples: Complex) -> Real:
    """Split into an I plane and a Q plane, `[2, ...]`, so that the kernels' loops vectorise."""
    planes = np.empty((2, *samples.shape), np.float32)
    planes[0], planes[1] = samples.real, samples.imag
    return planes


@kernel
def _filter(
    planes: Real, taps: Complex, weights: Complex, out: Complex, at: int, tile: Real
) -> None:
    for first in range(0, weights.size, _TILE):
        count = min(_TILE, weights.size - first)
        for m in range(taps.shape[0]):
            for i in range(count):
                tile[0, i] = tile[1, i] = 0
            for n in range(taps.shape[1]):
                for k in range(0, taps.shape[2], TAP_GROUP):
                    re, im = planes[0, n, first + k :], planes[1, n, first + k :]
                    a, b = taps[m, n, k], taps[m, n, k + 1]
                    c, d = taps[m, n, k + 2], taps[m, n, k + 3]
                    for i in range(count):
                        r0, r1, r2, r3 = re[i], re[i + 1], re[i + 2], re[i + 3]
                        q0, q1, q2, q3 = im[i], im[i + 1], im[i + 2], im[i + 3]
                        tile[0, i] += (a.real * r0 + b.real * r1 + c.real * r2 + d.real * r3) - (
                            a.imag * q0 + b.imag * q1 + c.imag * q2 + d.imag * q3
                        )
                        tile[1, i] += (a.real * q0 + b.real * q1 + c.real * q2 + d.real * q3) + (
                            a.imag * r0 + b.imag * r1 + c.imag * r2 + d.imag * r3
                        )
            row, weight = out[m, at + first :], weights[first:]
            for i in range(count):
                row[i] += weight[i] * complex(tile[0, i], tile[1, i])


def filter_into(out: Complex, at: int, samples: Complex, taps: Complex, weights: Complex) -> None:
    """`out[m, at + i] += weights[i] * sum(taps[m, n, k] * samples[n, i + k])`, over n and k."""
    assert samples.shape[1] >= weights.size + taps.shape[2] - 1
    assert 0 <= at <= out.shape[1] - weights.size
    _filter(_planes(samples), taps, weights, out, at, np.empty((2, _TILE), np.float32))


@kernel
def _resample(planes: Real, first: float, step: float, table: Real, out: Complex) -> None:
    for n in range(out.shape[0]):
        for i in range(out.shape[1]):
            position = first + step * i
            whole = np.uint64(position)
            phase = (position - whole) * _PHASES
            row = np.uint64(phase)
            blend = np.float32(phase - row)
            lowest = whole - np.uint64(REACH - 1)
            re = im = np.float32(0)
            for k in range(table.shape[1]):
                tap = table[row, k] + blend * (table[row + np.uint64(1), k] - table[row, k])
                re += tap * planes[0, n, lowest + np.uint64(k)]
                im += tap * planes[1, n, lowest + np.uint64(k)]
            out[n, i] = complex(re, im)


def resample(samples: Complex, first: float, step: float, count: int) -> Complex:
    """Interpolate each row at `first + step * i`, which must be `REACH` or more from its ends."""
    assert first >= REACH - 1 and first + step * (count - 1) < samples.shape[1] - REACH
    out = np.empty((samples.shape[0], count), np.complex64)
    _resample(_planes(samples), first, step, _polyphase_table(), out)
    return out
