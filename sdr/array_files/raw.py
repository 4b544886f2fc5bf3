"""Boxes of an array whose values lie in a file as they would in memory, the last axis fastest.

A memory map would be shorter, but the pages that it touches count as the process's memory.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdr.array_files.stored import Box

_NEAR_BYTES = 4096
_SPAN_BYTES = 2**24


@dataclass(frozen=True)
class Raw:
    start: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    record_bytes: int = 0
    """The step along the first axis, if other data lie between its entries."""

    def read_path(self, path: Path, box: Box) -> NDArray[Any]:
        with path.open("rb", buffering=0) as file:
            return self.read(file, box)

    def read(self, file: IO[bytes], box: Box) -> NDArray[Any]:
        spans = self._spans(box)
        values = np.empty([len(span) for span in spans], self.dtype)
        if not values.size:
            return values
        cut, size = self._runs(spans, _NEAR_BYTES)
        runs = values.reshape(-1, *values.shape[cut:])
        buffer = bytearray(size)
        run = np.ndarray(values.shape[cut:], self.dtype, buffer, strides=self._strides[cut:])
        for number, offset in enumerate(self._offsets(spans, cut)):
            file.seek(offset)
            _fill(file, memoryview(buffer))
            runs[number] = run
        return values

    def write(self, file: IO[bytes], box: Box, values: NDArray[Any]) -> None:
        spans = self._spans(box)
        cut, size = self._runs(spans, 0)
        runs = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8).reshape(-1, size)
        for run, offset in zip(runs, self._offsets(spans, cut), strict=True):
            file.seek(offset)
            file.write(run.data)

    @property
    def _strides(self) -> list[int]:
        axes = range(len(self.shape))
        strides = [self.dtype.itemsize * math.prod(self.shape[axis + 1 :]) for axis in axes]
        return [self.record_bytes, *strides[1:]] if self.record_bytes else strides

    def _spans(self, box: Box) -> list[range]:
        return [range(size)[part] for size, part in zip(self.shape, box, strict=True)]

    def _runs(self, spans: list[range], gap_bytes: int) -> tuple[int, int]:
        """The first axis of one run of bytes, and its size. It may span gaps of `gap_bytes`."""
        cut, size, strides = len(spans), self.dtype.itemsize, self._strides
        while cut:
            grown = size + (len(spans[cut - 1]) - 1) * strides[cut - 1]
            gap = strides[cut - 1] - size
            if grown > size and gap and (gap > gap_bytes or grown > _SPAN_BYTES):
                break
            cut, size = cut - 1, grown
        return cut, size

    def _offsets(self, spans: list[range], cut: int) -> list[int]:
        pairs = list(zip(spans, self._strides, strict=True))
        offsets = np.array([self.start + sum(span.start * stride for span, stride in pairs)])
        for span, stride in pairs[:cut]:
            offsets = np.add.outer(offsets, np.arange(len(span), dtype=np.int64) * stride)
        return offsets.ravel().tolist()


def _fill(file: IO[bytes], buffer: memoryview) -> None:
    """One read gives at most 2 GiB."""
    while buffer:
        if not (done := file.readinto(buffer)):  # type: ignore[attr-defined]
            raise EOFError("it ends within an array")
        buffer = buffer[done:]
