"""Control messages as bytes: a fixed header, then MessagePack that must fit the message's type.

The header is the same in every version, so that nodes can tell each other that they differ. An
array is `[dtype, shape, little-endian bytes]`.
"""

import struct
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np

from dsp.arrays import may_be_complex
from sdr.control.base import Peer
from sdr.control.messages import ToAp, ToCpu

VERSION = 4
MAX_BYTES = 8 << 20
"""Twice the largest message that a config allows: 128 antennas' ratios on 2048 subcarriers."""
PEER_BYTES = 16

_MAGIC = b"airsum-c"
_HEADER = struct.Struct(f"<8sH{PEER_BYTES}s")
_DTYPES = ("<f4", "<f8", "<c8", "<c16")
_MAX_AXES = 4
_MAX_LENGTH = 1 << 16

_Message = TypeVar("_Message")


class MalformedError(ValueError):
    """The bytes are no message that this end takes."""


class VersionError(MalformedError):
    def __init__(self, version: int) -> None:
        super().__init__(f"control protocol {version}, where this node has {VERSION}")


def encode(peer: Peer, message: ToAp | ToCpu) -> bytes:
    """`peer` is the AP's, whichever way the message goes."""
    return _HEADER.pack(_MAGIC, VERSION, peer) + msgspec.msgpack.encode(message, enc_hook=_pack)


class Decoder(Generic[_Message]):
    def __init__(self, kinds: Any) -> None:
        self._body = msgspec.msgpack.Decoder(kinds, dec_hook=_unpack)

    def decode(self, data: bytes) -> tuple[Peer, _Message]:
        if not (_HEADER.size <= len(data) <= MAX_BYTES and data.startswith(_MAGIC)):
            raise MalformedError("not a control message")
        _, version, peer = _HEADER.unpack_from(data)
        if version != VERSION:
            raise VersionError(version)
        try:
            return peer, self._body.decode(memoryview(data)[_HEADER.size :])
        except (msgspec.DecodeError, ValueError, TypeError, OverflowError, RecursionError) as error:
            raise MalformedError(str(error)[:200]) from None


def _pack(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise NotImplementedError(f"a control message cannot hold a {type(value).__name__}")
    if value.dtype.str not in _DTYPES:
        value = value.astype("<c16" if value.dtype.kind == "c" else "<f8")
    return value.dtype.str, value.shape, value.tobytes()


def _unpack(annotation: Any, packed: Any) -> object:
    dtype, shape, data = msgspec.convert(
        packed, tuple[str, list[int], bytes], builtin_types=[bytes]
    )
    if dtype not in _DTYPES or len(shape) > _MAX_AXES:
        raise ValueError("not an array of floating-point numbers")
    if not all(0 <= length <= _MAX_LENGTH for length in shape):
        raise ValueError("an array of impossible shape")
    array = np.frombuffer(data, dtype).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("an array holds NaN or infinity")
    if "complex" in repr(annotation):
        return array.astype(np.result_type(array, np.complex64))
    if array.dtype.kind == "c" and not may_be_complex(annotation):
        raise ValueError("complex numbers where real ones belong")
    return array.copy()


TO_CPU = Decoder[ToCpu](ToCpu)
TO_AP = Decoder[ToAp](ToAp)
