"""OFDM between two radios whose clocks need not agree."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Integer
from dsp.compiled import kernel
from dsp.simd import WIDTH, aligned_zeros, interleave, load, store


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
        if size < 2 * WIDTH or size.bit_count() > 1 or not 0 <= prefix <= size:
            raise ValueError(
                f"size must be a power of 2 from {2 * WIDTH} up, and the prefix no longer"
            )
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
        runs = 2 ** np.arange(size.bit_length() - 1)[:, None]
        turns = np.arange(size // 2) // runs * runs / size
        self._forward = (
            np.exp(-2j * np.pi * turns).astype(np.complex64).reshape(len(runs), -1, WIDTH)
        )
        self._backward = self._forward.conj()

    def delay(self, samples: float, gain: complex = 1) -> Complex:
        """The frequency response `[used]` of one path."""
        response = np.empty(self.used, np.complex64)
        _delay(self.size, self._first, float(samples), complex(gain), response)
        return response

    def modulate(self, grid: Complex, offsets: Offsets = _ALIGNED, lead_in: int = 0) -> Complex:
        """Modulate `[antennas, symbols, used]` to `[antennas, samples]`, applying `offsets`.

        The first symbol follows `lead_in` zeros.
        """
        antennas, symbols, used = grid.shape
        if used != self.used:
            raise ValueError(f"a grid {grid.shape} does not have {self.used} subcarriers")
        samples = np.empty((antennas, lead_in + symbols * self.symbol_samples), np.complex64)
        delay = offsets.delay_samples + offsets.drift * (self.prefix + self.size / 2)
        _modulate(
            np.ascontiguousarray(grid, np.complex64),
            self._first,
            self.prefix,
            (float(delay), float(offsets.drift * self.symbol_samples)),
            (used**-0.5, float(offsets.phase_rad), float(offsets.turn_rad)),
            self._backward,
            samples,
        )
        return samples

    def demodulate(self, samples: Complex, offsets: Offsets = _ALIGNED) -> Complex:
        """Demodulate `[antennas, samples]` to `[antennas, symbols, used]`, undoing `offsets`."""
        return self.used_bins(self.spectra(samples, offsets), offsets)

    def spectra(self, samples: Complex, offsets: Offsets = _ALIGNED) -> Complex:
        """The first half of `demodulate`: all FFT bins, `[antennas, symbols, size]`.

        Each window opens halfway through the prefix, since filters and timing errors spread a
        symbol to both sides.
        """
        antennas, symbols = len(samples), samples.shape[1] // self.symbol_samples
        spectra = np.empty((antennas, symbols, self.size), np.complex64)
        scale = math.sqrt(self.used) / self.size
        _transform(
            np.ascontiguousarray(samples, np.complex64),
            self.prefix,
            (scale, -float(offsets.phase_rad), -float(offsets.turn_rad)),
            self._forward,
            spectra,
        )
        return spectra

    def used_bins(self, spectra: Complex, offsets: Offsets = _ALIGNED) -> Complex:
        """The second half of `demodulate`."""
        skipped = self.prefix // 2
        late = offsets.delay_samples + offsets.drift * (skipped + self.size / 2)
        delays = float(skipped - self.prefix - late), -float(offsets.drift * self.symbol_samples)
        grid = np.empty((*spectra.shape[:2], self.used), np.complex64)
        _gather(np.ascontiguousarray(spectra, np.complex64), self._first, delays, grid)
        return grid


@kernel
def _phase_ramp(scale: complex, phase: float, step: float, out: Complex) -> None:
    """`scale exp(j (phase + n step))`, by a recurrence in double precision."""
    factor, powers = complex(math.cos(step), math.sin(step)), np.empty(WIDTH, np.complex128)
    stride = 1 + 0j
    for n in range(WIDTH):
        powers[n], stride = stride, stride * factor
    values = load(powers, 0) * (scale * complex(math.cos(phase), math.sin(phase)))
    for n in range(0, len(out), WIDTH):
        store(out, n, values)
        values *= stride


@kernel
def _delay(size: int, first: int, samples: float, gain: complex, out: Complex) -> None:
    half, step = len(out) // 2, -2 * math.pi * samples / size
    _phase_ramp(gain, (1 - first - half) * step, step, out[:half])
    _phase_ramp(gain, first * step, step, out[half:])


@kernel
def _fft(twiddles: Complex, work: Complex) -> int:
    """Stockham's FFT of the first of 3 rows, which it keeps. Returns the result's row."""
    stages, half, _ = twiddles.shape
    source = 0
    for stage in range(stages):
        run, target = 1 << stage, 1 + stage % 2
        apart = max(run // WIDTH, 1)
        for n in range(half):
            early, late = load(work, (source, n)), load(work, (source, n + half))
            even, odd = interleave(early + late, (early - late) * load(twiddles, (stage, n)), run)
            at = 2 * n - (n & apart - 1)
            store(work, (target, at), even)
            store(work, (target, at + apart), odd)
        source = target
    return source


@kernel
def _modulate(
    grid: Complex,
    first: int,
    prefix: int,
    delays: tuple[float, float],
    carrier: tuple[float, float, float],
    twiddles: Complex,
    out: Complex,
) -> None:
    """`delays` are the first symbol's and its growth, and `carrier` a scale, phase and turn."""
    (antennas, symbols, used), size = grid.shape, 1 << len(twiddles)
    half, length, (scale, phase, turn) = used // 2, prefix + size, carrier
    slope, step = aligned_zeros(used), aligned_zeros(used)
    turns, work = aligned_zeros(length), aligned_zeros(3 * size)
    vectors = work.reshape(3, -1, WIDTH)
    lower = work[size - first - half + 1 : size - first + 1]
    _delay(size, first, delays[0], 1 + 0j, slope)
    _delay(size, first, delays[1], 1 + 0j, step)
    _phase_ramp(complex(scale), phase, turn, turns)
    lead_in = out.shape[1] - symbols * length
    for antenna in range(antennas):
        for n in range(lead_in):
            out[antenna, n] = 0
    for symbol in range(symbols):
        start = lead_in + symbol * length
        rotation = complex(math.cos(turn * symbol * length), math.sin(turn * symbol * length))
        for antenna in range(antennas):
            for k in range(0, half, WIDTH):
                store(lower, k, load(grid, (antenna, symbol, k)) * load(slope, k))
                upper = load(grid, (antenna, symbol, half + k)) * load(slope, half + k)
                store(work, first + k, upper)
            body = size * _fft(twiddles, vectors)
            for n in range(0, prefix, WIDTH):
                tail = load(work, body + size - prefix + n)
                store(out, (antenna, start + n), tail * load(turns, n) * rotation)
            for n in range(prefix, length, WIDTH):
                values = load(work, body + n - prefix)
                store(out, (antenna, start + n), values * load(turns, n) * rotation)
        for k in range(0, used, WIDTH):
            store(slope, k, load(slope, k) * load(step, k))


@kernel
def _transform(
    samples: Complex,
    prefix: int,
    carrier: tuple[float, float, float],
    twiddles: Complex,
    out: Complex,
) -> None:
    (antennas, symbols, size), (scale, phase, turn) = out.shape, carrier
    turns, work = aligned_zeros(size), aligned_zeros(3 * size).reshape(3, -1, WIDTH)
    _phase_ramp(complex(scale), phase, turn, turns)
    for symbol in range(symbols):
        start = symbol * (prefix + size) + prefix // 2
        rotation = complex(math.cos(turn * start), math.sin(turn * start))
        for antenna in range(antennas):
            for n in range(0, size, WIDTH):
                values = load(samples, (antenna, start + n)) * load(turns, n)
                store(work, (0, n // WIDTH), values * rotation)
            spectrum = _fft(twiddles, work)
            for n in range(0, size, WIDTH):
                store(out, (antenna, symbol, n), load(work, (spectrum, n // WIDTH)))


@kernel
def _gather(spectra: Complex, first: int, delays: tuple[float, float], out: Complex) -> None:
    (antennas, symbols, used), size = out.shape, spectra.shape[2]
    half = used // 2
    slope, step = aligned_zeros(used), aligned_zeros(used)
    _delay(size, first, delays[0], 1 + 0j, slope)
    _delay(size, first, delays[1], 1 + 0j, step)
    for symbol in range(symbols):
        for antenna in range(antennas):
            for start, lowest in (0, size - first - half + 1), (half, first):
                for k in range(0, half, WIDTH):
                    bins = load(spectra, (antenna, symbol, lowest + k))
                    store(out, (antenna, symbol, start + k), bins * load(slope, start + k))
        for k in range(0, used, WIDTH):
            store(slope, k, load(slope, k) * load(step, k))
