"""Measuring the offset between a Pluto's TX and RX sample counts, at the least power needed."""

import logging
from collections.abc import Callable

import numpy as np

from sdr.drivers.pluto.marker import Marker
from sdr.drivers.pluto.stream import RX_BLOCKS, TX_BLOCKS, Words, from_words, to_words
from sdr.radio import RadioError

_LEVELS_DBFS = (-40, -28, -16, -10, -10, -10)
_LISTEN_BLOCKS = TX_BLOCKS + RX_BLOCKS + 2  # both queues full, and the marker's own length

_log = logging.getLogger(__name__)


class OffsetMeter:
    """Sends one marker at a time, and raises the level after each that is not detected."""

    def __init__(self, name: str, identity: str, antennas: int) -> None:
        self._name, self._identity, self._antennas = name, identity, antennas
        self._marker: Marker | None = None
        self._sent = self._step = self._index = self._blocks_left = 0

    @property
    def listening(self) -> bool:
        return self._marker is not None

    @property
    def level_dbfs(self) -> int:
        return _LEVELS_DBFS[self._step]

    def send(self, queue: Callable[[Words], int]) -> None:
        """`queue` puts a marker into the transmit stream and gives its index."""
        # No other radio's marker, and no earlier one of ours, has this code.
        self._marker = Marker(f"{self._identity} {self._sent}", self.level_dbfs, self._antennas)
        self._index = queue(to_words(self._marker.samples))
        self._sent += 1
        self._blocks_left = _LISTEN_BLOCKS

    def forget(self) -> None:
        self._marker = None

    def listen(self, words: Words, start_ticks: int) -> int | None:
        """The offset, if this block completes the marker."""
        if self._marker is None:
            return None
        block = np.empty((self._antennas, len(words)), np.complex64)
        from_words(words, block)
        if (ticks := self._marker.find(block, start_ticks)) is not None:
            self._marker = None
            # The next measurement starts at this level, with all its retries left.
            self._step = _LEVELS_DBFS.index(self.level_dbfs)
            _log.debug("%s heard its marker at %d dBFS", self._name, self.level_dbfs)
            return ticks - self._index
        self._blocks_left -= 1
        if not self._blocks_left:
            self._marker = None
            if self._step == len(_LEVELS_DBFS) - 1:
                raise RadioError(
                    f"{self._name} cannot hear its own transmitter, which it needs to time bursts; "
                    "connect both its TX and RX ports, or raise radio.tx_gain_db or rx_gain_db"
                )
            self._step += 1
        return None
