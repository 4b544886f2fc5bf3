"""One endless receive stream, read into a history."""

from typing import Any

import numpy as np

from sdr.drivers.usrp.counter import TickCounter
from sdr.drivers.usrp.history import History
from sdr.drivers.usrp.library import Uhd

# With a timeout of zero, a B210 gives up whenever the other channel's packet comes first.
POLL_S = 1e-4
_CHUNK = 1 << 14
_PACKET_S = 5e-4  # UHD's default takes 2 ms to fill at 1 MS/s, which delays a beacon's answer
_PACKET_SAMPLES = 64, 1992
_HISTORY_S = 0.5
_HISTORY_SAMPLES = 4 * _CHUNK, 1 << 22
_START_AHEAD_S = 0.05
_IN_TRANSIT_S = 1e-3  # a packet may take this long to reach the host
_SILENCE_S = 0.25
_DRAIN_S = 0.02
_MOST_DRAINED_CHUNKS = 4096


class Receiver:
    def __init__(
        self, uhd: Uhd, usrp: Any, channels: list[int], rate_hz: float, counter: TickCounter
    ) -> None:
        self._types, self._usrp, self._rate_hz = uhd.types, usrp, rate_hz
        self._counter = counter
        self.packet_samples = int(np.clip(8 * round(_PACKET_S * rate_hz / 8), *_PACKET_SAMPLES))
        for channel in channels:  # a networked radio does not read the stream's own `spp`
            usrp.set_rx_spp(self.packet_samples, channel)
        arguments = uhd.stream_args("fc32", "sc16")
        arguments.channels = channels
        arguments.args = uhd.types.DeviceAddr(f"spp={self.packet_samples}")
        self._streamer = usrp.get_rx_stream(arguments)
        self._metadata = uhd.types.RXMetadata()
        self._channels = len(channels)
        self._scratch = np.empty(self._channels * _CHUNK, np.complex64)
        self.history_ticks = int(np.clip(_HISTORY_S * rate_hz, *_HISTORY_SAMPLES))
        self.history = History(self._channels, self.history_ticks + _CHUNK)
        self.running = False
        """False from a fault until the next `start`."""
        self._next_ticks: int | None = None
        """The tick of the next sample to be read. It is unknown after a lost packet."""

    def start(self) -> None:
        """Start at a whole tick, which UHD's own restart after an overflow does not."""
        self.stop()
        for _ in range(_MOST_DRAINED_CHUNKS):
            self._recv(_CHUNK, _DRAIN_S)
            if self._metadata.error_code == self._types.RXMetadataErrorCode.timeout:
                break
        self._counter.synchronise()
        start_ticks = self._counter.now() + round(_START_AHEAD_S * self._rate_hz)
        command = self._types.StreamCMD(self._types.StreamMode.start_cont)
        command.stream_now = False  # channels start together only at a stated time
        command.time_spec = self._types.TimeSpec.from_ticks(start_ticks, self._rate_hz)
        self._streamer.issue_stream_cmd(command)
        self.running, self._next_ticks = True, start_ticks

    def stop(self) -> None:
        self.running = False
        self._streamer.issue_stream_cmd(self._types.StreamCMD(self._types.StreamMode.stop_cont))

    def poll(self) -> None:
        """Take in what must have arrived by now, up to a history's length.

        UHD's timeout holds for each packet, and before 4.9 it is at least 1 ms on a network. So
        a request for more than this would follow the stream for as long as packets kept coming.
        """
        in_transit = self.packet_samples + round(_IN_TRANSIT_S * self._rate_hz)
        due_ticks = self._counter.now() - in_transit
        for _ in range(self.history_ticks // _CHUNK):
            count = 1 if self._next_ticks is None else min(due_ticks - self._next_ticks, _CHUNK)
            if not self.running or count <= 0 or self._take(count, POLL_S) < count:
                return

    def wait(self, count: int) -> bool:
        """Block for up to `count` more samples, and say whether any came."""
        taken = self._take(min(count, _CHUNK), _SILENCE_S)
        if self._metadata.error_code == self._types.RXMetadataErrorCode.timeout:
            self.running = False
        return taken > 0

    def _take(self, count: int, timeout_s: float) -> int:
        samples = self._recv(count, timeout_s)
        metadata, codes = self._metadata, self._types.RXMetadataErrorCode
        if metadata.error_code not in (codes.none, codes.timeout):
            # A packet lost on the way leaves the stream running; the next one's time shows the gap.
            self.running = metadata.error_code == codes.overflow and metadata.out_of_sequence
            self._next_ticks = None
            return 0
        if not samples.size:
            return 0
        start_ticks = metadata.time_spec.to_ticks(self._rate_hz)
        # Timestamps count master clock cycles, so one between two samples may round either way.
        if abs(start_ticks - self.history.end_ticks) <= 1:
            start_ticks = self.history.end_ticks
        if not metadata.has_time_spec or start_ticks < self.history.end_ticks:
            self.running = False
            return 0
        self.history.append(samples, start_ticks)
        self._next_ticks = self.history.end_ticks
        self._counter.has_reached(self._next_ticks)
        return samples.shape[1]

    def _recv(self, count: int, timeout_s: float) -> Any:
        # Given a slice with gaps between its rows, UHD before 4.9 fills a copy and drops it.
        buffer = self._scratch[: self._channels * count].reshape(self._channels, count)
        return buffer[:, : self._streamer.recv(buffer, self._metadata, timeout_s)]
