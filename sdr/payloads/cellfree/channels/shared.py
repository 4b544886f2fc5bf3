"""One access link for all the nodes in a process, each of which would otherwise derive the same."""

import threading
from collections.abc import Sequence

from dsp.arrays import Real
from dsp.moments import Moments
from sdr.payloads.cellfree.channels.source import Blocks, Sent, Source

_KEPT_FRAMES = 8  # A frame is usually scored by then. One that has been dropped is derived again.


class SharedSource:
    """Gives any thread what `source` gives. Its callers must not change those arrays."""

    def __init__(self, source: Source, aps: Sequence[int]) -> None:
        self._source, self._aps, self.aps_m = source, aps, source.aps_m
        self._lock = threading.Lock()
        self._frames: dict[int, tuple[Sent, dict[int, Blocks]]] = {}
        self._newest = -1

    def users_m(self, sequence: int) -> Real | None:
        with self._lock:
            return self._source.users_m(sequence)

    def moments(self, ap: int, sequence: int) -> Moments:
        with self._lock:
            return self._source.moments(ap, sequence)

    def blocks(self, ap: int, sequence: int) -> Blocks:
        if frame := self._frames.get(sequence):
            return frame[1][ap]
        with self._lock:
            if sequence <= self._newest:
                return self._source.blocks(ap, sequence)
            # Deriving every AP's blocks in a row is faster, as the code stays in the caches.
            heard = {each: self._source.blocks(each, sequence) for each in self._aps}
            self._frames[sequence], self._newest = (self._source.sent(sequence), heard), sequence
            if len(self._frames) > _KEPT_FRAMES:
                del self._frames[next(iter(self._frames))]
            return heard[ap]

    def sent(self, sequence: int) -> Sent:
        if frame := self._frames.get(sequence):
            return frame[0]
        with self._lock:
            return self._source.sent(sequence)
