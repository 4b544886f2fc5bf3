"""The stand-in's transmit streamer, with the state machine of the FPGA behind it."""

import bisect
from typing import Any

import numpy as np

from dsp.arrays import Complex
from sdr.radio import Outcome
from sim_backend.usrp.binding import as_uhd_sees
from sim_backend.usrp.board import Board

_FILTER_SAMPLES = 16
"""The samples that are still in the interpolators when a burst ends, and are never sent."""
_REMEMBERED_S = 1.0


class TxStreamer:
    def __init__(self, board: Board, capacity: int, drops_failed_bursts: bool) -> None:
        self._board, self._capacity, self._drops = board, capacity, drops_failed_bursts
        self._channels = len(board.tx.streamed)
        self._codes = board.types.TXMetadataEventCode
        self._events: list[tuple[int, Any, int, bool]] = []
        """In order of time: the tick, the code, the channel, and whether the host is told when."""
        networked = not board.model.is_b2xx
        self._statuses = [self._codes(0)] if networked and board.release.reports_ok else []
        """Flow control's messages, which UHD reads only when it has run out of credit."""
        self._credit = capacity
        self.loses_packet: int | None = None
        """How many packets get through before one is lost on the way."""
        self._unaired: list[tuple[int, list[Complex]]] = []
        self._running = self._dropping = False
        self._cursor = board.now
        """The tick after the last sample that was accepted."""

    def send(self, np_array: Any, metadata: Any, timeout: float = 0.1) -> int:
        board = self._board
        samples = as_uhd_sees(np_array, self._channels, board.release)
        count = samples.shape[1]
        if not count:  # a packet cannot be empty
            samples = np.zeros((self._channels, 1), np.complex64)
        with board.lock:
            has_air = board.enter()
            self._check_supply()
            start = board.from_spec(metadata.time_spec) if metadata.has_time_spec else None
            sent = 0
            while sent < samples.shape[1] and board.wiring.connected:
                packet = samples[:, sent : sent + board.model.packet_samples].copy()
                if not self._has_room(packet.shape[1], board.timeout_ticks(timeout) * has_air):
                    break
                due = None if start is None else start + sent
                sent += packet.shape[1]
                if not self._is_lost():
                    self._accept(packet, due, metadata.end_of_burst and sent == samples.shape[1])
            if has_air:
                self.radiate()
            return min(sent, count)

    def recv_async_msg(self, async_metadata: Any, timeout: float = 0.1) -> bool:
        board = self._board
        with board.lock:
            if has_air := board.enter():
                self.radiate()
            self._check_supply()
            if has_air and not self._has_event():
                board.wait_until(board.now + board.timeout_ticks(timeout))
            if not self._has_event():
                return False
            ticks, async_metadata.event_code, async_metadata.channel, timed = self._events.pop(0)
            async_metadata.has_time_spec = timed
            async_metadata.time_spec = board.to_spec(ticks) if timed else board.types.TimeSpec(0.0)
            return True

    def radiate(self) -> None:
        """Put accepted packets on the air. The keeper thread's wait for the node's next call."""
        unaired, self._unaired = self._unaired, []
        for first, packets in unaired:
            self._board.radio.transmit(np.concatenate(packets, axis=1), first)
        for report in self._board.radio.finished_bursts():
            if report.outcome is not Outcome.OK:  # a fault of the simulated radio
                self._report(report.start_ticks, self._codes.underflow)

    def expire(self, jump_ticks: int) -> None:
        """Handle a jump in the radio's time. If it passes all queued samples, they are dropped."""
        if self._board.now < self._cursor <= self._board.now + jump_ticks:
            self._board.leave_air()
            self._board.transmitting.clear()
            self._unaired.clear()
            self._running, self._cursor = False, self._board.now

    def _has_room(self, count: int, timeout_ticks: int) -> bool:
        """The timeout holds for each packet, not for the call."""
        board = self._board
        if self._queued() + count > self._capacity and timeout_ticks:
            self.radiate()
            board.wait_until(board.now + timeout_ticks)
        if count > self._credit:
            self._credit = self._capacity - self._queued()
            while self._statuses:
                self._report(board.now, self._statuses.pop(0), timed=False)
        has_room = count <= self._credit
        self._credit -= count * has_room
        return has_room

    def _is_lost(self) -> bool:
        """Whether this packet is lost. The burst's later packets then go out early."""
        if self.loses_packet is None:
            return False
        if self.loses_packet:
            self.loses_packet -= 1
            return False
        self.loses_packet = None
        self._statuses.append(self._codes.seq_error)
        return True

    def _accept(self, packet: Complex, due: int | None, last: bool) -> None:
        board = self._board
        if self._dropping:
            self._dropping = not last
            return
        if not self._running:
            earliest = max(board.now + board.ticks(board.wiring.latency_s), self._cursor + 1)
            if due is not None and due < earliest:
                self._report(earliest, self._codes.time_error)
                self._dropping = self._drops and not last
                return
            self._running, self._cursor = True, earliest if due is None else due
            recent = board.now - board.ticks(_REMEMBERED_S)
            board.transmitting = [run for run in board.transmitting if run[1] > recent]
            board.transmitting.append([self._cursor, self._cursor])
        run, count = board.transmitting[-1], packet.shape[1]
        carrier = board.carriers(board.tx, self._cursor, count, mixer_start=run[0])
        packet = board.to_air(packet, carrier)
        if not self._unaired or run[0] == self._cursor:
            self._unaired.append((self._cursor, []))
        self._unaired[-1][1].append(packet)
        self._cursor = run[1] = self._cursor + count
        if last:
            packet[:, -_FILTER_SAMPLES:] = 0
            self._running = False
            self._report(self._cursor, self._codes.burst_ack)

    def _check_supply(self) -> None:
        board = self._board
        if self._running and board.now + board.ticks(board.wiring.latency_s) > self._cursor:
            self._running, self._dropping = False, self._drops
            self._report(self._cursor, self._codes.underflow)

    def _queued(self) -> int:
        now = self._board.now
        return sum(max(0, end - max(first, now)) for first, end in self._board.transmitting)

    def _report(self, ticks: int, code: Any, timed: bool = True) -> None:
        if self._board.wiring.messages:
            for channel in range(self._channels):
                bisect.insort(self._events, (ticks, code, channel, timed), key=lambda e: e[0])

    def _has_event(self) -> bool:
        board = self._board
        arrived = board.now - board.ticks(board.wiring.return_latency_s)
        return bool(self._events) and self._events[0][0] <= arrived
