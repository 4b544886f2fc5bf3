"""UHD's value types, made writable so that Python code can fill them in as a radio would."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from dsp.arrays import Complex
from sim_backend.usrp.releases import Release


def writable_types(real: Any) -> Any:
    """`uhd.types`, with subclasses whose plain attributes shadow the read-only and hidden ones."""

    class RXMetadata(real.RXMetadata):  # type: ignore[misc]
        error_code = real.RXMetadataErrorCode.none
        has_time_spec = out_of_sequence = False
        time_spec = None

        def __init__(self) -> None:
            super().__init__()
            self.time_spec = real.TimeSpec(0.0)

    class TXAsyncMetadata(real.TXAsyncMetadata):  # type: ignore[misc]
        channel = 0
        event_code = time_spec = None
        has_time_spec = False

    class StreamCMD(real.StreamCMD):  # type: ignore[misc]
        def __init__(self, mode: Any) -> None:
            super().__init__(mode)
            self.mode = mode

    opened = {kind.__name__: kind for kind in (RXMetadata, TXAsyncMetadata, StreamCMD)}
    return SimpleNamespace(**(vars(real) | opened))


def as_uhd_sees(array: Any, channels: int, release: Release) -> Complex:
    """An array as UHD takes it: each row is read as contiguous complex64, unchecked."""
    if release.copies_arrays:
        array = np.ascontiguousarray(array)
    if (channels > 1 and array.ndim != 2) or array.shape[0] < channels:
        raise RuntimeError(
            f"RuntimeError: {channels} channels do not match the dimensions of the data array"
        )
    rows = (array if array.ndim == 2 else array[None])[:channels]
    if rows.strides[1] < 0:
        raise MemoryError("UHD would run past the end of this array")
    packed = np.lib.stride_tricks.as_strided(rows, strides=(rows.strides[0], rows.itemsize))
    return packed.view(np.complex64)[:, : rows.shape[1]]


def overwrite(spec: Any, value: Any) -> None:
    """Set a TimeSpec in place, as UHD's `recv` does to one that its metadata has handed out."""
    spec -= spec + 0.0
    spec += value
