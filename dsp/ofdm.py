"""OFDM between two radios whose clocks need not agree."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from dsp.arrays import Complex, Integer
from dsp.compiled import kernel


@dataclass(frozen=True)
class Offsets:
    """The timing and carrier offsets between a run of OFDM symbols and a radio's samples.

    The symbols' sample n falls at `delay_samples + n (1 + drift)`, and the radio's sample m is
    rotated by `phase_rad + m turn_rad`. Delay and drift act on each symbol as a phase slope, so
    together they must stay well within half the prefix.
    """

    delay_samples: float = 0.0
    drift: float = 0.0
    phase_rad: float = 0.0
    turn_rad: float = 0.0


_ALIGNED = Offsets()


class Ofdm:
    """Symbols of `size` subcarriers, of which three quarters are used unless `used` says fewer.

    The band edges are left to the radios' filters and a few subcarriers at DC to their leakage.
    Unit power on every used subcarrier gives samples of unit power.

    >>> ofdm = Ofdm(64, 16)
    >>> grid = np.full((1, 2, ofdm.used), 1j)
    >>> bool(np.allclose(ofdm.demodulate(ofdm.modulate(grid)), grid, atol=1e-5))
    True
    """

    def __init__(self, size: int, prefix: int, used: int | None = None) -> None:
        if size % 8 or not 0 <= prefix <= size:
            raise ValueError("size must be a multiple of 8, and the prefix no longer")
        self.size, self.prefix = size, prefix
        self.symbol_samples = size + prefix
        self.used = size * 3 // 4 if used is None else used
        if self.used % 2 or not 0 < self.used <= size * 3 // 4:
            raise ValueError(f"used must be even, from 2 to {size * 3 // 4}")
        self._first = 1 + size // 128
        upper = np.arange(self._first, self._first + self.used // 2)
        self.subcarriers: Integer = np.concatenate([-upper[::-1], upper])
        """The used subcarriers' signed indices, in the order of a grid's last axis."""
        self.slope_rad = 2 * np.pi * self.subcarriers / size
        """The phase that each subcarrier loses for one sample of delay."""
        self.slope_power = float(np.mean(self.slope_rad**2))
        """The error that a small delay causes, for each squared sample."""

    def delay(self, samples: float) -> Complex:
        """The frequency response of a delay, `[used]`."""
        return _phasors(self.size, self._first, self.used, samples)

    def modulate(self, grid: Complex, offsets: Offsets = _ALIGNED) -> Complex:
        """Modulate `[antennas, symbols, used]` to `[antennas, samples]`, applying `offsets`."""
        antennas, symbols, _ = grid.shape
        middle = self.prefix + self.size / 2
        spectrum = _spread(
            np.ascontiguousarray(grid, np.complex64),
            self.delay(offsets.delay_samples + offsets.drift * middle),
            self.delay(offsets.drift * self.symbol_samples),
            self._first,
            np.zeros((antennas, symbols, self.size), np.complex64),
        )
        bodies = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)
        samples = np.empty((antennas, symbols, self.symbol_samples), np.complex64)
        _add_prefixes(bodies, self.used**-0.5, offsets.phase_rad, offsets.turn_rad, samples)
        return samples.reshape(antennas, -1)

    def demodulate(self, samples: Complex, offsets: Offsets = _ALIGNED) -> Complex:
        """Demodulate `[antennas, samples]` to `[antennas, symbols, used]`, undoing `offsets`."""
        return self.used_bins(self.spectra(samples, offsets), offsets)

    def spectra(self, samples: Complex, offsets: Offsets = _ALIGNED) -> Complex:
        """The first half of `demodulate`: all FFT bins, `[antennas, symbols, size]`.

        Each window opens halfway through the prefix, since filters and timing errors spread a
        symbol to both sides.
        """
        antennas, symbols = len(samples), samples.shape[1] // self.symbol_samples
        skipped = self.prefix // 2
        bodies = np.empty((antennas, symbols, self.size), np.complex64)
        _cut_bodies(
            np.ascontiguousarray(samples, np.complex64),
            skipped,
            self.symbol_samples,
            math.sqrt(self.used) / self.size,
            -offsets.phase_rad,
            -offsets.turn_rad,
            bodies,
        )
        return scipy.fft.fft(bodies, overwrite_x=True)

    def used_bins(self, spectra: Complex, offsets: Offsets = _ALIGNED) -> Complex:
        """The second half of `demodulate`."""
        skipped = self.prefix // 2
        late = offsets.delay_samples + offsets.drift * (skipped + self.size / 2)
        return _gather(
            spectra,
            self.delay(skipped - self.prefix - late),
            self.delay(-offsets.drift * self.symbol_samples),
            self._first,
            np.empty((*spectra.shape[:2], self.used), np.complex64),
        )


@kernel
def _phase_ramp(scale: float, phase: float, step: float, out: Complex) -> None:
    """`scale exp(j (phase + n step))`, by a recurrence in double precision."""
    value = scale * complex(math.cos(phase), math.sin(phase))
    factor = complex(math.cos(step), math.sin(step))
    for n in range(len(out)):
        out[n] = value
        value *= factor


@kernel
def _phasors(size: int, first: int, used: int, delay: float) -> Complex:
    out = np.empty(used, np.complex64)
    half, step = used // 2, -2 * math.pi * delay / size
    _phase_ramp(1.0, first * step, step, out[half:])
    for k in range(half):
        out[half - 1 - k] = np.conj(out[half + k])
    return out


@kernel
def _spread(grid: Complex, slope: Complex, step: Complex, first: int, out: Complex) -> Complex:
    half = grid.shape[2] // 2
    lowest = out.shape[2] - first - half + 1
    for symbol in range(grid.shape[1]):
        for antenna in range(grid.shape[0]):
            _multiply(grid[antenna, symbol, :half], slope[:half], out[antenna, symbol, lowest:])
            _multiply(grid[antenna, symbol, half:], slope[half:], out[antenna, symbol, first:])
        for k in range(len(slope)):
            slope[k] *= step[k]
    return out


@kernel
def _gather(spectrum: Complex, slope: Complex, step: Complex, first: int, out: Complex) -> Complex:
    half = out.shape[2] // 2
    lowest = spectrum.shape[2] - first - half + 1
    for symbol in range(out.shape[1]):
        for antenna in range(out.shape[0]):
            bins = spectrum[antenna, symbol]
            _multiply(slope[:half], bins[lowest:], out[antenna, symbol, :half])
            _multiply(slope[half:], bins[first:], out[antenna, symbol, half:])
        for k in range(len(slope)):
            slope[k] *= step[k]
    return out


@kernel
def _multiply(left: Complex, right: Complex, out: Complex) -> None:
    for n in range(len(left)):
        out[n] = left[n] * right[n]


@kernel
def _rotate(turns: Complex, phase: float, out: Complex) -> None:
    factor = np.complex64(complex(math.cos(phase), math.sin(phase)))
    for n in range(len(turns)):
        out[n] = turns[n] * factor


@kernel
def _add_prefixes(bodies: Complex, scale: float, phase: float, turn: float, out: Complex) -> None:
    size, length = bodies.shape[2], out.shape[2]
    prefix = length - size
    within, turns = np.empty(length, np.complex64), np.empty(length, np.complex64)
    _phase_ramp(scale, phase, turn, within)
    for symbol in range(bodies.shape[1]):
        _rotate(within, turn * symbol * length, turns)
        for antenna in range(len(bodies)):
            body = bodies[antenna, symbol]
            _multiply(body[size - prefix :], turns, out[antenna, symbol])
            _multiply(body, turns[prefix:], out[antenna, symbol, prefix:])


@kernel
def _cut_bodies(
    samples: Complex, skip: int, length: int, scale: float, phase: float, turn: float, out: Complex
) -> None:
    within, turns = np.empty(out.shape[2], np.complex64), np.empty(out.shape[2], np.complex64)
    _phase_ramp(scale, phase, turn, within)
    for symbol in range(out.shape[1]):
        start = symbol * length + skip
        _rotate(within, turn * start, turns)
        for antenna in range(len(out)):
            _multiply(turns, samples[antenna, start:], out[antenna, symbol])
