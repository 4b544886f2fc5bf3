"""The stand-in's receive streamer."""

import math
from collections import deque
from typing import Any

import numpy as np

from dsp.arrays import Complex
from sdr.radio import Outcome
from sim_backend.rf.dc_loop import DcLoop
from sim_backend.usrp.binding import as_uhd_sees, overwrite
from sim_backend.usrp.board import Board

_NETWORK_RESTART_S, _B2XX_RESTART_S = 0.05, 0.01


class RxStreamer:
    def __init__(self, board: Board, packet_samples: int, buffer_packets: int) -> None:
        self._board, self._packet = board, packet_samples
        self._channels = len(board.rx.streamed)
        self._capacity = packet_samples * buffer_packets
        self._codes = board.types.RXMetadataErrorCode
        self._queue: deque[tuple[int, Complex] | tuple[Any, bool]] = deque()
        """Samples with their first tick, or an error with whether packets were out of sequence."""
        self._next: int | None = None
        self._started = 0
        self._dc_loops = [DcLoop(1, board.rate_hz) for _ in range(self._channels)]
        self.buffered = 0
        self.packets_to_lose = 0

    def issue_stream_cmd(self, command: Any) -> None:
        board = self._board
        with board.lock:
            board.enter()
            self._next = None
            if command.mode == board.types.StreamMode.stop_cont:
                return
            if command.stream_now and self._channels > 1:
                raise RuntimeError("RuntimeError: stream now on multiple channels will not align")
            start = board.now if command.stream_now else board.from_spec(command.time_spec)
            if start < board.now:
                self._queue.append((self._codes.late, False))
            else:
                self._next = self._started = start

    def recv(self, np_array: Any, metadata: Any, timeout: float = 0.1) -> int:
        board = self._board
        out = as_uhd_sees(np_array, self._channels, board.release)
        if not board.model.is_b2xx:
            timeout = max(timeout, board.release.least_wait_s)
        with board.lock:
            if board.enter():
                self.listen()
                self._wait(out.shape[1], board.timeout_ticks(timeout))
            return self._deliver(out, metadata)

    def listen(self, wanted: int = 0) -> None:
        """Queue the packets that have arrived. A waiting `recv` adds `wanted` samples of room."""
        board = self._board
        if self._next is None or not self._flowing():
            return
        arrived = board.now - board.ticks(board.wiring.return_latency_s)
        if self.packets_to_lose:  # a gap is detected only when the next packet arrives
            if arrived < self._next + (self.packets_to_lose + 1) * self._packet:
                return
            self._next += self.packets_to_lose * self._packet
            self.packets_to_lose = 0
            self._queue.append((self._codes.overflow, True))
        due = max(0, arrived - self._next) // self._packet * self._packet
        room = max(0, self._capacity + wanted - self.buffered)
        if count := min(due, room // self._packet * self._packet):
            if (samples := self._hear(self._next, count)) is None:
                self._queue.append((self._codes.overflow, True))
            else:
                self._queue.append((self._next, samples))
                self.buffered += count
            self._next += count
        if count < due:
            self._queue.append((self._codes.overflow, False))
            self._next = None

    def _flowing(self) -> bool:
        return self._board.wiring.connected and self._board.wiring.streams

    def _wait(self, wanted: int, timeout_ticks: int) -> None:
        """The timeout holds for each packet, not for the call."""
        board = self._board
        while self.buffered < wanted and not any(isinstance(item, bool) for _, item in self._queue):
            arrival = math.inf
            if self._next is not None and self._flowing():
                arrival = self._next + (self.packets_to_lose + 1) * self._packet
                arrival += board.ticks(board.wiring.return_latency_s)
            if arrival - board.now > timeout_ticks:
                board.wait_until(board.now + timeout_ticks)
                return
            if timeout_ticks >= self._packet and not self.packets_to_lose:
                # Wait for many packets at once, but stay within the air's history.
                more = min(wanted - self.buffered - 1, board.radio.capabilities.history_ticks // 2)
                arrival += more // self._packet * self._packet
            board.wait_until(int(arrival))
            self.listen(wanted)

    def _restart(self) -> None:
        """UHD starts the stream again by itself, as it reports an overflow."""
        board = self._board
        delay_s = _B2XX_RESTART_S if board.model.is_b2xx else _NETWORK_RESTART_S
        at_once = board.model.is_b2xx and self._channels == 1
        self._next = self._started = board.now + (0 if at_once else board.ticks(delay_s))

    def _deliver(self, out: Complex, metadata: Any) -> int:
        queue, done = self._queue, 0
        metadata.error_code = self._codes.timeout
        metadata.has_time_spec = metadata.out_of_sequence = False
        while queue and done < out.shape[1]:
            first, item = queue[0]
            if isinstance(item, bool):
                if not done:  # else the good samples come first, and the error with the next call
                    metadata.error_code, metadata.out_of_sequence = queue.popleft()
                    if metadata.error_code == self._codes.overflow and not item:
                        self._restart()
                break
            if not done:
                metadata.error_code, metadata.has_time_spec = self._codes.none, True
                board = self._board
                offset = board.types.TimeSpec(board.wiring.stamp_offset_ticks / board.rate_hz)
                overwrite(metadata.time_spec, board.to_spec(first) + offset)
            count = min(item.shape[1], out.shape[1] - done)
            out[:, done : done + count] = item[:, :count]
            done += count
            queue.popleft()
            if count < item.shape[1]:
                queue.appendleft((first + count, item[:, count:]))
        self.buffered -= done
        return done

    def _hear(self, first: int, count: int) -> Complex | None:
        """Receive these samples from the air, or return None if a simulated fault lost them."""
        board = self._board
        capture = board.radio.receive(first, count)
        if capture.outcome is not Outcome.OK:
            return None
        gains = board.carriers(board.rx, first, count, self._started).conj() * board.compression()
        on_rx2 = np.zeros((self._channels, count), bool)
        on_rx2[[board.rx.chains[c].port != board.model.ports[0] for c in board.rx.streamed]] = True
        for run in board.transmitting:
            begin, end = (max(0, ticks + board.delay_ticks - first) for ticks in run)
            on_rx2[:, begin:end] = True
        if on_rx2.any():  # another port, so another path
            other_path = 0.5 * np.exp(2j * np.arange(1, self._channels + 1))[:, None]
            gains = np.where(on_rx2, gains * other_path.astype(np.complex64), gains)
        samples = board.from_air(capture.samples, lambda heard: self._without_dc(heard * gains))
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        return parts.clip(-1, 1).view(np.complex64)

    def _without_dc(self, samples: Complex) -> Complex:
        """The receiver's DC removal also takes out what it hears on its own carrier.

        The simulated radio's own offset models what the DC removal leaves, so it is not removed.
        """
        board = self._board
        if not board.model.removes_dc:
            return samples
        for row, loop, channel in zip(samples, self._dc_loops, board.rx.streamed, strict=True):
            row -= loop.estimates(row[None], board.rx.chains[channel].tracks_dc)[0]
        return samples
