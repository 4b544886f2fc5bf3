"""Timed bursts, handed to UHD without blocking, and what became of each."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsp.arrays import Complex
from sdr.drivers.usrp.library import Uhd
from sdr.drivers.usrp.receiver import POLL_S
from sdr.radio import BurstReport, Outcome, refuse_overlap

TAIL_SAMPLES = 48
"""Zeros after each burst, to flush the FPGA's filters, which stop at the last sample."""
GAP_TICKS = 64
"""From the end of a burst to the next: the tail, and time for the FPGA to read the next start."""
# A B2xx's USB controller holds back a transfer that ends on a multiple of 512 bytes until more
# comes. With its 16-byte header, a multiple of eight samples never does.
_WHOLE_SAMPLES = 8
_CHUNK = 1 << 15
_EARLY_END_SAMPLES = 128  # more than the filters hold back, and less than any packet
_ERROR_WAIT_S = 5e-3
_ANSWER_WAIT_S = 0.1


@dataclass
class _Burst:
    samples: Complex
    start_ticks: int
    clipped: int
    sent: int = 0
    settled_ticks: int = 0
    """The tick by which it had all been handed to UHD and should have ended."""
    acknowledged: set[int] = field(default_factory=set)
    errors: set[Outcome] = field(default_factory=set)

    @property
    def end_ticks(self) -> int:
        """The end of the part that has been handed to UHD."""
        return self.start_ticks + self.sent

    @property
    def unsent(self) -> int:
        return self.samples.shape[1] - self.sent


class Transmitter:
    def __init__(self, uhd: Uhd, usrp: Any, channels: list[int], rate_hz: float) -> None:
        self._types, self._rate_hz, self._channels = uhd.types, rate_hz, len(channels)
        arguments = uhd.stream_args("fc32", "sc16")
        arguments.channels = channels
        # A B2xx then drops the rest of a burst that has failed. Other models ignore this.
        arguments.args = uhd.types.DeviceAddr("underflow_policy=next_burst")
        self._streamer = usrp.get_tx_stream(arguments)
        self._event = uhd.types.TXAsyncMetadata()
        self._bursts: deque[_Burst] = deque()
        self._reports: list[BurstReport] = []
        self._end_ticks: int | None = None

    @property
    def backlog(self) -> bool:
        """Whether samples are waiting for room in the radio."""
        return bool(self._bursts and self._bursts[-1].unsent)

    def queue(self, samples: Complex, start_ticks: int, clipped: int, earliest_ticks: int) -> None:
        if start_ticks >= earliest_ticks and self._end_ticks is not None:
            refuse_overlap(start_ticks, self._end_ticks)
            earliest_ticks = self._end_ticks + GAP_TICKS
        if start_ticks < earliest_ticks:  # a networked USRP would still send its later packets
            self._reports.append(BurstReport(start_ticks, Outcome.LATE, clipped))
            return
        self._end_ticks = start_ticks + samples.shape[1]
        padding = -samples.shape[1] % _WHOLE_SAMPLES
        tail = np.zeros((self._channels, TAIL_SAMPLES + padding), np.complex64)
        self._bursts.append(_Burst(np.concatenate([samples, tail], axis=1), start_ticks, clipped))

    def send(self, now_ticks: int) -> None:
        """Hand over as much as there is room for."""
        for burst in self._bursts:
            while burst.unsent:
                chunk = np.ascontiguousarray(burst.samples[:, burst.sent : burst.sent + _CHUNK])
                metadata = self._types.TXMetadata()
                metadata.start_of_burst = burst.sent == 0
                # The end of the burst is also what gives the TX/RX port back to the receiver.
                metadata.end_of_burst = chunk.shape[1] == burst.unsent
                # Every chunk is timed, or it would be sent at once after a late one is dropped.
                metadata.has_time_spec = True
                metadata.time_spec = self._types.TimeSpec.from_ticks(burst.end_ticks, self._rate_hz)
                taken = self._streamer.send(chunk, metadata, POLL_S)
                burst.sent += taken
                burst.settled_ticks = max(now_ticks, burst.end_ticks)
                if taken < chunk.shape[1]:
                    return

    def collect(self, now_ticks: int) -> None:
        """Read the radio's messages, and report each burst whose outcome is now known."""
        while self._streamer.recv_async_msg(self._event, 0.0):
            self._attribute(self._event, now_ticks)
        while self._bursts and (outcome := self._outcome_of(self._bursts[0], now_ticks)):
            burst = self._bursts.popleft()
            self._reports.append(BurstReport(burst.start_ticks, outcome, burst.clipped))

    def take_reports(self) -> list[BurstReport]:
        reports, self._reports = self._reports, []
        return sorted(reports, key=lambda report: report.start_ticks)

    def abandon(self) -> None:
        """Forget the queue, and end a burst that is half handed over."""
        begun = any(burst.sent and burst.unsent for burst in self._bursts)
        self._bursts.clear()
        if begun:
            metadata = self._types.TXMetadata()
            metadata.start_of_burst, metadata.end_of_burst = False, True
            self._streamer.send(np.zeros((self._channels, 0), np.complex64), metadata, 0.1)

    def _attribute(self, event: Any, now_ticks: int) -> None:
        """Match a message to bursts by time, since it names none and one fault may send many."""
        codes = self._types.TXMetadataEventCode
        if not int(event.event_code):  # since 4.9, UHD has a nameless code for "all is well"
            return
        ticks = event.time_spec.to_ticks(self._rate_hz) if event.has_time_spec else now_ticks
        suspects = [b for b in self._bursts if b.sent and event.channel not in b.acknowledged]
        # Packets travel ahead of their time, so a lost one may belong to a burst still to come.
        if event.event_code not in (codes.seq_error, codes.seq_error_in_packet):
            suspects = [burst for burst in suspects if burst.start_ticks <= ticks]
        if event.event_code == codes.burst_ack:
            if suspects:
                ended = min(suspects, key=lambda burst: abs(burst.end_ticks - ticks))
                ended.acknowledged.add(event.channel)
                # An early end means a lost packet: the FPGA skips it, and UHD reports it late.
                if ended.end_ticks - ticks > _EARLY_END_SAMPLES:
                    ended.errors.add(Outcome.UNDERFLOW)
            return
        for burst in suspects:
            late = event.event_code == codes.time_error
            burst.errors.add(Outcome.LATE if late else Outcome.UNDERFLOW)

    def _outcome_of(self, burst: _Burst, now_ticks: int) -> Outcome | None:
        if burst.unsent:
            return None
        if len(burst.acknowledged) == self._channels:
            return Outcome.UNDERFLOW if burst.errors else Outcome.OK
        waited_s = (now_ticks - burst.settled_ticks) / self._rate_hz
        if not burst.errors:
            return Outcome.TIMEOUT if waited_s > _ANSWER_WAIT_S else None
        if waited_s < _ERROR_WAIT_S:
            return None
        none_sent = burst.errors == {Outcome.LATE} and not burst.acknowledged
        return Outcome.LATE if none_sent else Outcome.UNDERFLOW
