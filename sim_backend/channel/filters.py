"""Band-limited interpolation: fractional delays, a bank of FIR filters, and resampling."""

from functools import cache
from typing import Any

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import inlined, kernel, use_widest_vectors
from sim_backend.channel.simd import LANES, add_scaled, load, store, zeros

REACH = 12
"""Samples that the interpolator sees on each side. Its error is under -80 dB to 0.385 fs."""

_KAISER_BETA = 8.6
_PHASES = 512
_TILE = 512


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


@inlined
def _add_product(total: tuple[Any, Any], tap: np.complex64, re: Any, im: Any) -> tuple[Any, Any]:
    real, imag = add_scaled(total[0], tap.real, re), add_scaled(total[1], tap.real, im)
    return add_scaled(real, -tap.imag, im), add_scaled(imag, tap.imag, re)


@kernel
def _filter(
    out: Complex, at: int, samples: Complex, skip: int, taps: Complex, weights: Complex
) -> None:
    """Outputs are taken in pairs, which share each load of the samples."""
    use_widest_vectors()
    outputs, inputs, length = taps.shape
    width = _TILE + length
    re, im = np.zeros(inputs * width, np.float32), np.zeros(inputs * width, np.float32)
    sums_re, sums_im = np.empty(2 * _TILE, np.float32), np.empty(2 * _TILE, np.float32)
    for first in range(0, weights.size, _TILE):
        count = min(_TILE, weights.size - first)
        for n in range(inputs):
            for i in range(count + length - 1):
                sample, place = samples[n, np.uint64(skip + first + i)], np.uint64(n * width + i)
                re[place], im[place] = sample.real, sample.imag
        for m in range(0, outputs, 2):
            partner = min(m + 1, outputs - 1)
            for i in range(0, count, LANES):
                one = other = zeros(), zeros()
                for n in range(inputs):
                    for k in range(length):
                        x_re, x_im = load(re, n * width + i + k), load(im, n * width + i + k)
                        one = _add_product(one, taps[m, n, k], x_re, x_im)
                        other = _add_product(other, taps[partner, n, k], x_re, x_im)
                store(sums_re, i, one[0])
                store(sums_im, i, one[1])
                store(sums_re, _TILE + i, other[0])
                store(sums_im, _TILE + i, other[1])
            for row in range(partner + 1 - m):
                for i in range(count):
                    total = complex(sums_re[row * _TILE + i], sums_im[row * _TILE + i])
                    out[m + row, np.uint64(at + first + i)] += weights[np.uint64(first + i)] * total


def filter_into(
    out: Complex, at: int, samples: Complex, skip: int, taps: Complex, weights: Complex
) -> None:
    """`out[m, at + i] += weights[i] * sum(taps[m, n, k] * samples[n, skip + i + k])`, over n, k."""
    assert 0 <= skip <= samples.shape[1] - (weights.size + taps.shape[2] - 1)
    assert 0 <= at <= out.shape[1] - weights.size
    _filter(out, at, samples, skip, taps, weights)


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
