"""From a frame's samples to its sums, its decisions and its score."""

from collections import deque
from dataclasses import replace
from typing import Any

from dsp.arrays import Complex
from sdr.control.messages import MOST_WAITING, Acknowledgement
from sdr.payloads.base import Contents, Payload
from sdr.phy.layers import remove_layers
from sdr.phy.sum_receiver import LayerReading, ReceivedSum, demodulate_sum
from sdr.results import Frame, Result


class Processor:
    """Detects and scores frames, fresh or recorded."""

    def __init__(self, payload: Payload) -> None:
        self.layout, self.receiver = payload.layout, payload.receiver()
        self._cancels_linear_errors = payload.cancels_linear_errors
        self._layer_readings: deque[tuple[int, LayerReading]] = deque(maxlen=MOST_WAITING)
        self.done_through = -1
        """The last sequence that is sure to be processed, however the threads are scheduled."""

    def acknowledgements(self) -> dict[int, Acknowledgement]:
        """They go no further than `done_through`, so that a seed always gives the same run."""
        return self.receiver.acknowledgements(self.done_through)

    def layer_readings(self) -> list[tuple[int, LayerReading]]:
        """Those that are new, by sequence, and as far as `done_through` too."""
        new = []
        while self._layer_readings and self._layer_readings[0][0] <= self.done_through:
            new.append(self._layer_readings.popleft())
        return new

    def decode(self, samples: Complex, contents: Contents) -> Any:
        return self._estimate(self._demodulate(samples, contents, clipped=False), contents)

    def estimate(self, frame: Frame) -> Result:
        """The sums, with an empty score. Frames must come in order, here and in `decide`."""
        if (contents := frame.contents) is None:
            return Result(frame)
        clipped = bool(frame.clipped) or any(ap.clipped for ap in frame.aps)
        received = self._demodulate(frame.samples, contents, clipped)
        if received.layers:
            self._layer_readings.append((frame.sequence, received.layers))
        sums, empty = self._estimate(received, contents), self.receiver.empty_score
        return Result(frame, sums, None, empty, received.interfered, received.interference)

    def decide(self, result: Result) -> Result:
        """Add the decisions. Each of the three steps may run in a thread of its own."""
        if result.sums is None:
            return result
        frame = result.frame
        return replace(
            result, decisions=self.receiver.decide(result.sums, frame.sequence, frame.slot)
        )

    def score(self, result: Result) -> Result:
        """Add the truth and the score."""
        frame = result.frame
        if frame.contents is None or result.sums is None:
            return result
        score, truth = self.receiver.score(
            result.sums, result.decisions, frame.sequence, frame.contents, frame.slot
        )
        return replace(result, score=score, truth=truth)

    def process(self, frame: Frame) -> Result:
        return self.score(self.decide(self.estimate(frame)))

    def _demodulate(self, samples: Complex, contents: Contents, clipped: bool) -> ReceivedSum:
        amplitude = contents.pilot_amplitude * len(contents.contributors)
        received = demodulate_sum(self.layout, samples, contents.combiner, amplitude, clipped)
        # The pilot shows the APs' mean distortion, but one or two APs may dominate the payload.
        if received.noise_variance < contents.expected_noise:
            received = received._replace(noise_variance=contents.expected_noise)
        if contents.layers is None:
            return received
        sent = contents.contributors, contents.layer_amplitude, contents.layers
        return remove_layers(
            self.layout, received, *sent, only_noise_harms=self._cancels_linear_errors
        )

    def _estimate(self, received: ReceivedSum, contents: Contents) -> Any:
        noise = received.noise_variance
        if (interference := received.interference_variance) is None:
            return self.receiver.decode(received.lanes, noise, contents)
        return self.receiver.decode_interfered(received.lanes, noise, interference, contents)
