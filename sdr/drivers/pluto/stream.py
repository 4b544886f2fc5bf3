"""The sample streams, and the FPGA's flags for samples that they lost.

These are libiio's buffers without pyadi-iio's `rx()` and `tx()`, which make dozens of C calls a
block. Each call releases the GIL, and must then compete with the node's own thread to get it back.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex
from sdr.drivers.pluto.device import Device

Words = NDArray[np.int16]
"""`[samples, antennas, 2]`: I and Q as 16-bit integers, in the Pluto's own format."""

TX_BLOCKS = 6
"""Blocks queued in the Pluto for sending. The host may stall for all but one of them."""
RX_BLOCKS = 16
"""Blocks that the Pluto keeps for a host that is behind."""

_RESERVING_SAMPLES = 1024
_STATUS_REGISTER = 0x80000088
_UNDERFLOW, _OVERFLOW = 0x1, 0x4
_LEVELS = 2048
_TX_PADDING_BITS = 4  # the converter takes the top 12 bits of 16


def to_words(burst: Complex) -> Words:
    """Convert contiguous complex64 `[antennas, samples]` that lies within full scale."""
    parts = np.rint(burst.view(np.float32) * np.float32(_LEVELS))
    words = np.minimum(parts, _LEVELS - 1, out=parts).astype("<i2") << _TX_PADDING_BITS
    return np.ascontiguousarray(words.view("<i4").T).view("<i2").reshape(-1, len(burst), 2)


def from_words(words: Words, out: Complex) -> int:
    """Fill `[antennas, samples]`, and count the samples at the converter's limit."""
    out[:] = (words * np.float32(1 / _LEVELS)).view(np.complex64)[..., 0].T
    if words.min() > -_LEVELS and words.max() < _LEVELS - 1:
        return 0
    return int(np.count_nonzero(((words <= -_LEVELS) | (words >= _LEVELS - 1)).any(axis=2)))


class Stream:
    """One direction. A new buffer starts empty, so nothing stale is ever read or sent."""

    def __init__(self, device: Device, output: bool) -> None:
        self._device, self._output = device, output
        self._buffer: Any = None

    @property
    def _core(self) -> Any:
        return self._device.dac if self._output else self._device.adc

    def reserve(self) -> None:
        """Keep other programs out until `open`. Fails with EBUSY if one is streaming.

        IIOD shares an ordinary buffer between its clients, and a cyclic one with nobody. This one
        is never used. It takes every channel, since a transmitter left out would send its tones.
        """
        self._make_buffer(self._device.channels, _RESERVING_SAMPLES, cyclic=True)

    def open(self, block: int) -> None:
        self.close()  # the count of blocks is ignored while there is a buffer
        self._core.set_kernel_buffers_count(TX_BLOCKS if self._output else RX_BLOCKS)
        self._make_buffer(self._device.antennas, block, cyclic=False)

    def read(self) -> Words | None:
        """Wait for the next block. None if it came short, which libiio does not call an error."""
        self._buffer.refill()
        data = self._buffer.read()
        if len(data) != len(self._buffer):
            return None
        return np.frombuffer(data, "<i2").reshape(-1, self._device.antennas, 2)

    def write(self, data: bytearray) -> None:
        """Queue a block, and wait until the Pluto has room for another."""
        self._buffer.write(data)
        self._buffer.push()

    def slipped(self) -> bool:
        """Whether samples were lost since the last call. The flag does not say when or how many.

        The kernel also clears the receiver's flag, at the start of each `read`.
        """
        flag = _UNDERFLOW if self._output else _OVERFLOW
        raised = bool(self._core.reg_read(_STATUS_REGISTER) & flag)
        if raised:
            self._core.reg_write(_STATUS_REGISTER, flag)
        return raised

    def backlog(self) -> int:
        """How many received blocks are waiting in the Pluto."""
        return int(self._core.buffer_attrs["data_available"].value) // len(self._buffer)

    def cancel(self) -> None:
        """Cancel pending transfers, so that `close` does not wait for a Pluto that is gone."""
        self._buffer.cancel()

    def close(self) -> None:
        """Free the buffer now: if the garbage collector frees its context first, libiio crashes."""
        self._buffer = None

    def _make_buffer(self, channels: int, samples: int, cyclic: bool) -> None:
        for index in range(2 * self._device.channels):
            self._core.find_channel(f"voltage{index}", self._output).enabled = index < 2 * channels
        self._buffer = self._device.iio.Buffer(self._core, samples, cyclic)
