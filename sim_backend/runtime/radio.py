"""The radio interface on simulated hardware."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from dsp.arrays import Complex
from sdr.errors import InputError
from sdr.identity import Node
from sdr.radio import (
    BurstReport,
    Capabilities,
    Capture,
    Outcome,
    Radio,
    RadioError,
    Settings,
    prepare_burst,
)
from sim_backend.channel.link import Burst
from sim_backend.channel.medium import PRECURSOR_SAMPLES, Medium
from sim_backend.rf.analog import convert
from sim_backend.rf.hardware import RX_FULL_SCALE_DBM, Hardware
from sim_backend.runtime.host import Host

Tap = Callable[[Node, Complex, int, float], None]
_ROUNDING_TICKS = 1e-3


class Timeline(Protocol):
    """The air time that a radio lives in."""

    now: float

    def wait_until(self, wake: float) -> None: ...


class SimRadio(Radio):
    def __init__(
        self,
        hardware: Hardware,
        medium: Medium,
        timeline: Timeline,
        host: Host,
        gains_db: tuple[float, float],
        taps: Sequence[Tap],
        hosted: bool,
    ) -> None:
        self.hardware, self._medium, self._timeline, self._taps = hardware, medium, timeline, taps
        self._unit = unit = hardware.unit
        # A stand-in's windows are its device's packets, on which no node works.
        self._host, self._work = host, host.work if hosted else 0.0
        rate_hz = unit.config.sample_rate_hz
        true_s = unit.profile.lead_time_s if hosted else 0
        claimed_s = unit.config.lead_time_s if hosted else 0
        self.true_lead_ticks = max(round(true_s * rate_hz), PRECURSOR_SAMPLES)
        self.capabilities = Capabilities(
            model=f"simulated {unit.profile.name}",
            serial=unit.serial,
            antennas=unit.antennas,
            lead_ticks=round((claimed_s or 0) * rate_hz) or self.true_lead_ticks,
            history_ticks=medium.history_samples,
            timestamps=unit.profile.timestamps,
            simulated=True,
        )
        self.closed = False
        self._sending: deque[tuple[int, BurstReport]] = deque()  # with the tick at which each ends
        self._refused: list[BurstReport] = []
        self._free_from_ticks = -math.inf
        self._counted_loss = -math.inf
        # The driver of a radio without timestamps streams zeros between bursts, so it stays on.
        self._stays_on = not hosted and not unit.profile.timestamps
        self._on_ticks = self._off_ticks = self.now()
        self._apply_gains(*gains_db)
        medium.attach(hardware)

    def now(self) -> int:
        return math.floor(self.hardware.ticks_at(self._timeline.now) + _ROUNDING_TICKS)

    def wait_until(self, ticks: int) -> None:
        self._require_open()
        self._timeline.wait_until(self._host.done_at(self.hardware.time_at(int(ticks))))

    def receive(self, start_ticks: int, count: int) -> Capture:
        start_ticks, count = int(start_ticks), int(count)
        kept_from_ticks = self.request(start_ticks, count)
        try:
            self.await_window(start_ticks + count)
            return self.capture(start_ticks, count, kept_from_ticks)
        finally:
            self._medium.awaited.pop(self.hardware, None)

    def request(self, start_ticks: int, count: int) -> int:
        """Keep a window's bursts in memory, and return its first tick still in the history."""
        self._require_open()
        if count < 1:
            raise ValueError(f"a window has at least one sample, not {count}")
        kept_from_ticks = max(start_ticks, self.now() - self.capabilities.history_ticks)
        self._medium.awaited[self.hardware] = self.hardware.time_at(kept_from_ticks)
        return kept_from_ticks

    def await_window(self, end_ticks: int) -> None:
        """Wait until a requested window has ended, and its node has worked on it."""
        arrived = max(self.hardware.time_at(end_ticks), self._timeline.now)
        self._timeline.wait_until(self._host.done_at(arrived, self._work))

    def capture(self, start_ticks: int, count: int, kept_from_ticks: int) -> Capture:
        """A requested window, once its time has passed."""
        hardware, gone = self.hardware, min(kept_from_ticks - start_ticks, count)
        if gone < count:
            samples, clipped = self._medium.hear(hardware, kept_from_ticks, count - gone)
        else:
            samples, clipped = np.zeros((self._unit.antennas, 0), np.complex64), 0
        if gone:
            samples = np.pad(samples, ((0, 0), (gone, 0)))
        self._medium.awaited.pop(hardware, None)
        span = hardware.time_at(start_ticks), hardware.time_at(start_ticks + count)
        losses = self._unit.faults.overflows(*span)
        for loss in losses:
            begin, end = (max(0, round(hardware.ticks_at(t, start_ticks))) for t in loss)
            samples[:, begin:end] = 0
            if not self.capabilities.timestamps and loss[0] > self._counted_loss:
                self._counted_loss = loss[0]
                self.epoch += 1
        outcome = Outcome.OVERFLOW if gone or losses else Outcome.OK
        return Capture(samples, start_ticks, outcome, clipped)

    def transmit(self, samples: Complex, start_ticks: int) -> None:
        self._require_open()
        start_ticks = int(start_ticks)
        burst, clipped = prepare_burst(samples, self._unit.antennas)
        if clipped and not self._unit.profile.clipping:
            burst, clipped = np.array(samples, np.complex64, order="C"), 0
        end_ticks = start_ticks + burst.shape[1]
        late = start_ticks < self.now() + self.true_lead_ticks
        if not late and start_ticks < self._free_from_ticks:
            raise ValueError(
                f"a burst at tick {start_ticks} starts before the last one ends, "
                f"at {self._free_from_ticks}"
            )
        span = self.hardware.time_at(start_ticks), self.hardware.time_at(end_ticks)
        if late or self._unit.faults.hits_burst("late", *span):
            self._refused.append(BurstReport(start_ticks, Outcome.LATE, clipped))
            return
        outcome = Outcome.OK
        if self._unit.faults.hits_burst("underflow", *span):
            burst, outcome = burst[:, : burst.shape[1] // 2 + 1].copy(), Outcome.UNDERFLOW
        convert(burst, self._unit.profile)
        burst.flags.writeable = False
        self._free_from_ticks = end_ticks
        self._sending.append((end_ticks, BurstReport(start_ticks, outcome, clipped)))
        if start_ticks > self._off_ticks and not self._stays_on:
            self._on_ticks = start_ticks
        self._off_ticks = start_ticks + burst.shape[1]
        self._medium.add(Burst(self.hardware, burst, start_ticks, self._on_ticks))
        for tap in self._taps:
            tap(self._unit.node, burst, start_ticks, self.settings.full_scale_dbm)

    def backlog(self) -> tuple[int, int]:
        """The bursts that have not yet been reported, and their ticks."""
        return len(self._sending), sum(end - report.start_ticks for end, report in self._sending)

    def finished_bursts(self) -> list[BurstReport]:
        reports, self._refused, now = self._refused, [], self.now()
        while self._sending and self._sending[0][0] <= now:
            reports.append(self._sending.popleft()[1])
        return sorted(reports, key=lambda report: report.start_ticks)

    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        self._require_open()
        self._apply_gains(tx_gain_db, rx_gain_db)
        self.epoch += 1

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._sending.clear()
            self._medium.awaited.pop(self.hardware, None)
            self._medium.silence(self.hardware, self.now())

    def _apply_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        profile, config = self._unit.profile, self._unit.config
        asked = ("tx", tx_gain_db, profile.tx_gains), ("rx", rx_gain_db, profile.rx_gains)
        for side, gain_db, gains in asked:
            if not gains.least_db <= gain_db <= gains.most_db:
                raise InputError(
                    f"radio.{side}_gain_db is {gain_db:g} for {self._unit.node}, a "
                    f"{self.capabilities.model}; use {gains.least_db:g} to {gains.most_db:g}"
                )
        tx_gain_db, rx_gain_db = (gains.nearest(gain_db) for _, gain_db, gains in asked)
        full_scale_dbm = profile.full_scale_dbm - profile.tx_gains.most_db + tx_gain_db
        self.settings = Settings(
            config.frequency_hz, config.sample_rate_hz, tx_gain_db, rx_gain_db, full_scale_dbm
        )
        now = self.now()
        forget_ticks = now - 2 * self.capabilities.history_ticks
        # A command takes as long as a burst to reach the transmitter.
        self.hardware.tx.set_gain(full_scale_dbm, now + self.true_lead_ticks, forget_ticks)
        self.hardware.rx.set_gain(rx_gain_db - RX_FULL_SCALE_DBM, now, forget_ticks)

    def _require_open(self) -> None:
        if self.closed:
            raise RadioError(f"the radio of {self._unit.node} is closed")
