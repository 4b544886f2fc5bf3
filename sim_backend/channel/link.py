"""The signal path from one radio's transmitters to one radio's receivers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Integer, Real, rotation
from dsp.compiled import kernel
from sim_backend.channel.filters import REACH, filter_into, pulse, resample
from sim_backend.channel.room import Paths
from sim_backend.rf.hardware import Hardware
from sim_backend.rf.oscillator import Oscillator, phasors_between

_KNOTS_PER_DOPPLER_CYCLE = 256  # linear interpolation between knots errs by under -80 dB
_KNOTS_AT_ONCE = 64
_SHORT_SAMPLES = 4096


class Burst:
    """A DAC's output. If possible it is stored as 16-bit codes, which halves the memory."""

    def __init__(self, sender: Hardware, samples: Complex, start_ticks: int, on_ticks: int) -> None:
        self.sender, self.start_ticks = sender, start_ticks
        self._on_ticks = on_ticks  # when the transmitter was switched on
        self.count = samples.shape[1]
        """The burst's length, which closing the radio may cut short."""
        profile = sender.unit.profile
        self._parts: NDArray[Any] = samples.view(np.float32)
        self._step = np.float32(1)
        if profile.clipping and 0 < profile.converter_bits < 16:
            self._step = np.float32(2.0 ** (1 - profile.converter_bits))
            codes = np.empty(self._parts.shape, np.int16)
            _scale(self._parts, np.float32(1 / self._step), codes)
            self._parts = codes

    def radiated(self, first: int, count: int) -> Complex:
        """`count` samples from the burst's sample `first`, zero beyond its ends."""
        begin, end = max(first, 0), min(first + count, self.count)
        if begin >= end:
            return np.zeros((len(self._parts), count), np.complex64)
        whole = self._whole_field()
        out = np.empty((len(self._parts), count), np.complex64)
        out[:, : begin - first] = out[:, end - first :] = 0
        out[:, begin - first : end - first] = (
            self._field(begin, end) if whole is None else whole[:, begin:end]
        )
        return out

    def _whole_field(self) -> Complex | None:
        """A sender keeps the field of one short burst, because every AP hears each beacon."""
        if self.count > _SHORT_SAMPLES:
            return None
        sender = self.sender
        state = self, self.count, sender.tx.gain_changes, sender.unit.faults.added
        if sender.kept_field is None or sender.kept_field[0] != state:
            sender.kept_field = state, self._field(0, self.count)
        return sender.kept_field[1]

    def _field(self, begin: int, end: int) -> Complex:
        parts = self._parts[:, 2 * begin : 2 * end].astype(np.float32)
        parts *= self._step
        field = parts.view(np.complex64)
        self.sender.radiate(field, self.start_ticks + begin, self._on_ticks)
        return field


@kernel
def _scale(parts: Real, factor: np.float32, codes: Integer) -> None:
    for row in range(parts.shape[0]):
        for i in range(parts.shape[1]):
            codes[row, i] = np.int32(parts[row, i] * factor)


class Window:
    """A span of a receiver's ticks. It does not change, so several threads may read it."""

    def __init__(self, receiver: Hardware, start_ticks: int, count: int) -> None:
        self.start_ticks, self.count = start_ticks, count
        self.start = receiver.time_at(start_ticks)
        self.step = (receiver.time_at(start_ticks + count) - self.start) / count
        self.mixer_start = self.start - receiver.rx.mean_delay_samples
        """When the first sample passed the mixer, which is the chains' delay before its tick."""
        oscillator = receiver.unit.oscillator
        self._knots = oscillator.knots(self.mixer_start, self.mixer_start + self.step * count)
        self._cycles = oscillator.cycles(self._knots)

    def beat(self, sender: Oscillator, begin: int, end: int) -> Complex:
        """A sender's carrier against the receiver's, at these samples of the window."""
        cycles = np.subtract(sender.cycles(self._knots), self._cycles)
        first = (self.mixer_start + self.step * begin) / sender.knot_samples - self._knots.start
        return phasors_between(cycles, first, self.step / sender.knot_samples, end - begin)


class Link:
    """Multipath, both radios' delays, and the difference of their clocks, as one filter bank."""

    def __init__(self, sender: Hardware, receiver: Hardware, paths: Paths) -> None:
        self.sender = sender
        self._rate_hz = sender.unit.config.sample_rate_hz
        self._oscillator = sender.unit.oscillator
        self._same_rate = sender is receiver or not (
            self._oscillator.free_running or receiver.unit.oscillator.free_running
        )
        flight = paths.delays_s[:, None, None] * self._rate_hz
        delays = flight + receiver.rx.delay_samples + sender.tx.delay_samples.T
        if self._same_rate:  # the sample clocks keep a fixed offset, which goes into the taps
            delays = delays + (receiver.origin_fraction - sender.origin_fraction)
            self._ticks_ahead = sender.origin_ticks - receiver.origin_ticks
        self._longest = math.ceil(delays.max()) + REACH - 1
        self._length = self._longest - (math.floor(delays.min()) - REACH)
        # The paths hold at the nominal carrier, so correct their phases for the sender's offset.
        detuning = np.exp(-2j * np.pi * self._oscillator.carrier_offset * flight)
        lags = self._longest - np.arange(self._length)
        pulses = pulse(lags - delays[..., None]) * detuning[..., None]
        doppler_hz = float(np.abs(paths.doppler_hz).max())
        self._knot_samples = doppler_hz and self._rate_hz / doppler_hz / _KNOTS_PER_DOPPLER_CYCLE
        if doppler_hz:
            self._paths, self._pulses = paths, np.ascontiguousarray(pulses.transpose(1, 2, 0, 3))
        else:  # There are L squared links, so a static one keeps nothing but its taps.
            taps = (paths.gains(0)[..., None] * pulses).sum(0)
            self._taps = np.ascontiguousarray(taps, np.complex64)

    def add(self, burst: Burst, window: Window, field: Complex) -> None:
        """Add what the window hears of a burst to `field`."""
        # Output i is a weighted sum of the burst at positions first + step * (i + k), over taps k.
        if self._same_rate:
            first: float = window.start_ticks + self._ticks_ahead - burst.start_ticks
            step, reach = 1.0, 0
        else:
            first = self.sender.ticks_at(window.start, burst.start_ticks)
            end_time = window.start + window.step * window.count
            last = self.sender.ticks_at(end_time, burst.start_ticks)
            step, reach = (last - first) / window.count, REACH
        first -= step * self._longest
        begin = max(0, math.floor((-reach - first) / step) - self._length + 1)
        end = min(window.count, math.ceil((burst.count + reach - first) / step))
        if begin >= end:
            return
        first += step * begin
        count = end - begin + self._length - 1
        if self._same_rate:
            samples = burst.radiated(round(first), count)
        else:
            lowest = math.floor(first) - REACH
            samples = burst.radiated(lowest, math.ceil(step * count) + 2 * REACH + 2)
            samples = resample(samples, first - lowest, step, count)

        start = window.mixer_start + window.step * begin
        turn = window.beat(self._oscillator, begin, end)
        for at, taps, weights in self._fading(start, window.step, turn):
            filter_into(field, begin + at, samples, at, taps, weights)

    def _fading(
        self, start: float, step: float, turn: Complex
    ) -> Iterator[tuple[int, Complex, Complex]]:
        """Yield (first index, taps, weights). A fading channel is interpolated between knots."""
        if not self._knot_samples:
            yield 0, self._taps, turn
            return
        places = (start + step * np.arange(turn.size)) / self._knot_samples
        last = math.ceil(places[-1])
        for first in range(math.floor(places[0]), last + 1, _KNOTS_AT_ONCE):
            knots = np.arange(first, min(first + _KNOTS_AT_ONCE, last + 1))
            begins, ends = np.searchsorted(places, [knots - 1, knots + 1]).tolist()
            for knot, taps, begin, end in zip(
                knots, self._taps_at(knots), begins, ends, strict=True
            ):
                blend = (1 - np.abs(places[begin:end] - knot)).astype(np.float32)
                yield begin, taps, turn[begin:end] * blend

    def _taps_at(self, knots: Integer) -> Complex:
        """`[knots, receivers, transmitters, taps]`"""
        cycles = np.multiply.outer(
            knots * self._knot_samples / self._rate_hz, self._paths.doppler_hz
        )
        turns = rotation(2 * np.pi * (cycles - np.rint(cycles)))
        gains = np.einsum("kpmnr,pmnr->mnkp", turns, self._paths.rays)
        return np.ascontiguousarray((gains @ self._pulses).transpose(2, 0, 1, 3), np.complex64)
