"""Timed bursts on a radio without timestamps: by counting the samples of two continuous streams.

One thread keeps the Pluto's transmit queue full, with zeros between bursts. Another reads, and
its count of samples is the clock. Both streams run on one sample clock, so their counts differ by
a constant until a sample is lost. The reader measures that offset, and watches for losses.
"""

import atexit
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from dsp.arrays import Complex
from sdr.config import Testbed
from sdr.drivers.findings import Finding
from sdr.drivers.pluto import marker
from sdr.drivers.pluto.device import MUTED_DB, Device
from sdr.drivers.pluto.offset import OffsetMeter
from sdr.drivers.pluto.outbox import Burst, Outbox
from sdr.drivers.pluto.stream import RX_BLOCKS, TX_BLOCKS, Stream, Words, from_words, to_words
from sdr.drivers.threads import shorten_gil_interval
from sdr.host.stopping import uninterrupted
from sdr.identity import Node
from sdr.radio import BurstReport, Capabilities, Capture, Outcome, Radio, RadioError, prepare_burst

_LEAD_S = 0.04
_LEAD_BLOCKS = TX_BLOCKS + 2  # `now()` lags by the block being filled and the one in transit
_MOST_BLOCK = 1 << 18
_HISTORY_S = 0.5
_POLL_BLOCKS = 4
# After an overflow, every receive block is full except the one that IIOD keeps and perhaps one
# whose interrupt is pending. Each read before the next poll removes one more. The lost samples come
# after all of these blocks, so the overflow is detected before the gap is read.
_FULL_BACKLOG = RX_BLOCKS - 2 - _POLL_BLOCKS
_MOST_UNMEASURED_BLOCKS = 1000
_STALL_BLOCKS = 2
_WAKE_S = 0.1  # an endless wait hides Ctrl-C on Windows
_REMEDY = "raise radio.lead_time_s, lower radio.sample_rate_hz, or give it a USB port of its own"

_log = logging.getLogger(__name__)


class PlutoRadio(Radio):
    def __init__(self, testbed: Testbed, node: Node) -> None:
        config = testbed.radio_of(node)
        self._device = device = Device(testbed, node)
        lead_ticks = (config.lead_time_s or _LEAD_S) * config.sample_rate_hz
        block = 8 * round(lead_ticks / _LEAD_BLOCKS / 8)  # the DMA moves whole 64-bit words
        self._block = block = min(max(block, marker.LENGTH), _MOST_BLOCK)
        kept = max(round(_HISTORY_S * config.sample_rate_hz / block), 2 * _LEAD_BLOCKS)
        self.capabilities = Capabilities(
            model=device.model,
            serial=device.serial,
            antennas=device.antennas,
            lead_ticks=_LEAD_BLOCKS * block,
            history_ticks=kept * block,
            timestamps=False,
            simulated=False,
        )
        self._changed = threading.Condition()  # guards everything that two threads touch
        self._history: deque[Words | None] = deque(maxlen=kept)
        self._blocks = self._slips = self._suspect_blocks = self._unmeasured_blocks = 0
        self._outbox = Outbox(block, device.antennas)
        self._meter = OffsetMeter(device.name, f"{device.serial} {node}", device.antennas)
        self._unmuted = False
        self._polling = threading.Lock()  # the thread that clears the underflow flag must handle it
        self._written_s = self._host_time_s()
        self._stopping = threading.Lock()
        self._failure: str | None = None
        self._threads: list[threading.Thread] = []
        self._rx, self._tx = Stream(device, output=False), Stream(device, output=True)
        self._reserve()
        atexit.register(self.close)
        try:
            self._start()
        except BaseException:
            self.close()
            raise

    def now(self) -> int:
        return self._blocks * self._block

    def wait_until(self, ticks: int) -> None:
        self._wait(lambda: self.now() >= ticks)

    def receive(self, start_ticks: int, count: int) -> Capture:
        start_ticks, count, block = int(start_ticks), int(count), self._block
        if count < 1:
            raise ValueError(f"a window has at least one sample, not {count}")
        samples = np.zeros((self.capabilities.antennas, count), np.complex64)
        outcome, clipped = Outcome.OK, 0
        # Block by block, so that a window may be longer than the history.
        for index in range(start_ticks // block, (start_ticks + count - 1) // block + 1):
            self.wait_until((index + 1) * block)
            with self._changed:
                age = self._blocks - index
                words = self._history[-age] if age <= len(self._history) else None
            if words is None:
                outcome = Outcome.OVERFLOW
                continue
            shift = index * block - start_ticks
            part = words[max(-shift, 0) : count - shift]
            clipped += from_words(part, samples[:, max(shift, 0) :][:, : len(part)])
        return Capture(samples, start_ticks, outcome, clipped)

    def prepare_to_transmit(self) -> None:
        self._unmute()
        self._wait(lambda: self._outbox.offset is not None)

    def transmit(self, samples: Complex, start_ticks: int) -> None:
        checked, clipped = prepare_burst(samples, self.capabilities.antennas)
        burst = Burst(to_words(checked), int(start_ticks), clipped)
        self._unmute()
        with self._changed:
            self._outbox.add(burst, self.now() + self.capabilities.lead_ticks)

    def finished_bursts(self) -> list[BurstReport]:
        with self._changed:
            return self._outbox.take_reports()

    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        with self._adjusting():
            self.settings = self._device.set_gains(tx_gain_db, rx_gain_db, muted=not self._unmuted)
        with self._changed:
            self.epoch += 1

    def findings(self) -> Iterator[Finding]:
        """For `airsum doctor`. The transmit stream runs even while muted, so it is checked."""
        yield from self._device.findings()
        self.wait_until(4 * self.capabilities.lead_ticks)  # the queue takes a while to fill
        slips = self._slips
        self.wait_until(self.now() + round(self.settings.sample_rate_hz))
        if self._slips == slips:
            yield Finding("streams", "no sample lost in 1 s, receiving and sending")
        else:
            yield Finding("streams", "samples were lost within 1 s", "failed", _REMEDY)

    @uninterrupted
    def close(self) -> None:
        self._stop(f"{self._device.name} is closed")
        # Wait for the last blocks, since cancelling makes libiio print errors.
        for thread in self._threads:
            thread.join()
        self._release()
        atexit.unregister(self.close)

    def _reserve(self) -> None:
        """Claim both streams. A failure may mean another program has them, so nothing is muted."""
        try:
            with self._device.errors_explained():
                self._rx.reserve()  # first, since releasing it cannot disturb another's transmitter
                self._tx.reserve()
        except BaseException:
            self._release()
            raise

    def _release(self) -> None:
        self._rx.close()
        self._tx.close()
        self._device.close()

    def _start(self) -> None:
        with self._device.errors_explained():
            self.settings = self._device.configure()
            self._tx.open(self._block)
            self._rx.open(self._block)
        shorten_gil_interval()
        for stream, work in ((self._rx, self._read), (self._tx, self._write)):
            name = f"{work.__name__} {self._device.name}"
            thread = threading.Thread(target=self._run, args=(stream, work), name=name, daemon=True)
            thread.start()
            self._threads.append(thread)

    @contextmanager
    def _adjusting(self) -> Iterator[None]:
        """Change a running Pluto's settings. The lock stops a change undoing `_stop`'s mute."""
        with self._stopping, self._device.errors_explained():
            self._require_running()
            yield

    def _unmute(self) -> None:
        with self._adjusting():
            if not self._unmuted:
                self._device.set_tx_gain(self.settings.tx_gain_db)
                self._unmuted = True

    def _track_dc(self, on: bool) -> bool:
        with self._adjusting():
            self._device.track_dc(on)
        return True

    @uninterrupted
    def _stop(self, reason: str) -> None:
        with self._stopping:
            if self._failure is not None:
                return
            # An unreachable Pluto sends what it has queued and then zeros, as no buffer is cyclic.
            with suppress(OSError):
                self._device.set_tx_gain(MUTED_DB)
            with self._changed:
                self._failure = reason
                self._changed.notify_all()

    def _require_running(self) -> None:
        if self._failure is not None:
            raise RadioError(self._failure)

    def _wait(self, done: Callable[[], bool]) -> None:
        while True:
            with self._changed:
                self._require_running()
                if done():
                    return
                blocks = self._blocks
            self._await_block(blocks)

    def _await_block(self, blocks: int) -> None:
        """Wait for the next block. The stand-in overrides this to advance its simulated time."""
        with self._changed:
            if self._blocks == blocks and self._failure is None:
                self._changed.wait(_WAKE_S)

    def _run(self, stream: Stream, work: Callable[[], None]) -> None:
        try:
            with self._device.errors_explained():
                while self._failure is None:
                    work()
        except RadioError as error:
            stream.cancel()
            self._stop(str(error))  # only its text: the traceback would keep the buffer alive
        finally:
            self._stop(f"a stream of {self._device.name} ended unexpectedly")
            stream.close()

    def _host_time_s(self) -> float:
        return time.monotonic()

    def _write(self) -> None:
        before_s, self._written_s = self._written_s, self._host_time_s()
        blocks = (self._written_s - before_s) * self.settings.sample_rate_hz / self._block
        if blocks > _STALL_BLOCKS and self._outbox.busy and self._outbox.offset is not None:
            # Check now, or the queued bursts would be sent late, in other frames.
            self._underflowed()
        with self._changed:
            data = self._outbox.next_block()
        self._tx.write(data)

    def _read(self) -> None:
        words = self._rx.read()
        start_ticks, end_ticks = self.now(), self.now() + self._block
        routine = self._blocks % _POLL_BLOCKS == 0
        unmeasured = self._unmuted and self._outbox.offset is None
        with self._changed:
            report_due = self._outbox.report_due(end_ticks)
        overflow = self._overflowed(routine) or words is None
        polled = routine or unmeasured or report_due
        underflow = polled and self._underflowed()
        new_gap = overflow and not self._suspect_blocks
        if overflow:
            self._suspect_blocks = RX_BLOCKS + 2  # the gap is somewhere among these
        if overflow or underflow:
            self._meter.forget()
        if self._suspect_blocks:
            self._suspect_blocks -= 1
            words = None
        offset = None if words is None else self._meter.listen(words, start_ticks)
        with self._changed:
            if new_gap:
                self._slips += 1
                self._history.clear()  # so that no epoch has samples from both sides of the gap
                self._note_loss("receiving")
            if offset is not None:
                self._outbox.offset = offset
            elif unmeasured and words is not None and not self._meter.listening:
                self._meter.send(self._outbox.add_marker)
            if polled:
                self._outbox.confirm(end_ticks)
            self._history.append(words)
            self._blocks += 1
            self._changed.notify_all()
        self._unmeasured_blocks = self._unmeasured_blocks + 1 if unmeasured else 0
        if self._unmeasured_blocks > _MOST_UNMEASURED_BLOCKS:
            raise RadioError(f"{self._device.name} keeps losing samples; {_REMEDY}")

    def _overflowed(self, routine: bool) -> bool:
        """The overflow flag covers only the last read; an earlier stall shows in the backlog."""
        # Ignore the flag on the first block: it was set before there was a buffer to fill.
        if self._rx.slipped() and self._blocks > 0:
            return True
        return routine and self._rx.backlog() >= _FULL_BACKLOG

    def _underflowed(self) -> bool:
        with self._polling:
            if starved := self._tx.slipped():
                with self._changed:
                    self._slips += 1
                    if self._outbox.offset is not None:
                        self._note_loss("sending")
            return starved

    def _note_loss(self, doing: str) -> None:
        _log.warning("%s lost samples while %s", self._device.name, doing)
        self.epoch += 1
        self._outbox.abandon()
