"""Band-limited interpolation: fractional delays, a bank of FIR filters, and resampling."""

import math
from functools import cache
from typing import Any

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import inlined, kernel, use_widest_vectors
from dsp.simd.wide import LANES, add_scaled, load, store, zeros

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


@inlined
def _dot(taps: Real, plane: Real, first: int) -> Any:
    total = zeros()
    for k in range(taps.size):
        total = add_scaled(total, taps[k], load(plane, first + k))
    return total


@kernel
def _resample(samples: Complex, first: float, step: float, table: Real, out: Complex) -> None:
    """Clocks differ so little that a run of outputs lies between the same two rows of the table."""
    size, count, drift = samples.shape[1], out.shape[1], (step - 1) * _PHASES
    re, im = np.zeros(size + LANES, np.float32), np.zeros(size + LANES, np.float32)
    sums = np.empty(4 * LANES, np.float32)
    for n in range(len(out)):
        for i in range(size):
            re[i], im[i] = samples[n, i].real, samples[n, i].imag
        i = 0
        while i < count:
            phase = first * _PHASES + drift * i
            whole, row = divmod(math.floor(phase), _PHASES)
            blend, lowest = phase - math.floor(phase), i + whole - (REACH - 1)
            for side in range(2):
                store(sums, 2 * side * LANES, _dot(table[row + side], re, lowest))
                store(sums, (2 * side + 1) * LANES, _dot(table[row + side], im, lowest))
            room = (1 - blend if drift > 0 else blend) / max(abs(drift), 1e-30)
            run = min(int(min(room, LANES - 1)) + 1, count - i)
            for j in range(run):
                share = np.float32(blend + drift * j)
                real = sums[j] + share * (sums[2 * LANES + j] - sums[j])
                imag = sums[LANES + j] + share * (sums[3 * LANES + j] - sums[LANES + j])
                out[n, np.uint64(i + j)] = complex(real, imag)
            i += run


def resample(samples: Complex, first: float, step: float, count: int) -> Complex:
    """Interpolate each row at `first + step * i`, which must be `REACH` or more from its ends."""
    assert first >= REACH - 1 and first + step * (count - 1) < samples.shape[1] - REACH
    out = np.empty((samples.shape[0], count), np.complex64)
    _resample(np.ascontiguousarray(samples, np.complex64), first, step, _polyphase_table(), out)
    return out
