"""Control messages as bytes: MessagePack that must fit the message's type.

A greeting and a refusal have a header, which is the same in every version, so that nodes can tell
each other that they differ.
"""

import struct
from functools import cache
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np

from dsp.arrays import may_be_complex
from sdr.control.base import Peer
from sdr.control.messages import Hello, Refusal, ToAp, ToCpu, UserHello
from sdr.control.numbers import pack_array, unpack_array

VERSION = 7
MAX_BYTES = 8 << 20
"""Twice the largest message that a config allows: 128 antennas' ratios on 2048 subcarriers."""
PEER_BYTES = 16

_MAGIC = b"airsum-c"
_HEADER = struct.Struct(f"<8sH{PEER_BYTES}s")
_SINGLE = struct.Struct(">Bf")
_SINGLE_MARK = 0xCA
_is_complex = cache(may_be_complex)  # No message holds an array that may be of either kind.

_Message = TypeVar("_Message")


class MalformedError(ValueError):
    """The bytes are no message that this end takes."""


class VersionError(MalformedError):
    def __init__(self, version: int) -> None:
        super().__init__(f"control protocol {version}, where this node has {VERSION}")


def encode(peer: Peer, message: ToAp | ToCpu) -> bytes:
    """A node names itself as `peer` when a connection is new. That takes the header too."""
    body = _ENCODER.encode(_plain(message))
    if peer or isinstance(message, Hello | UserHello | Refusal):
        return _HEADER.pack(_MAGIC, VERSION, peer) + body
    return body


class Decoder(Generic[_Message]):
    def __init__(self, kinds: Any) -> None:
        self._body = msgspec.msgpack.Decoder(kinds, dec_hook=_unpack)

    def decode(self, data: bytes) -> tuple[Peer, _Message]:
        """The peer is empty unless the message names one."""
        peer, start = b"", _HEADER.size * data.startswith(_MAGIC)
        if not start <= len(data) <= MAX_BYTES:
            raise MalformedError("not a control message")
        if start:
            _, version, peer = _HEADER.unpack_from(data)
            if version != VERSION:
                raise VersionError(version)
        try:
            return peer * any(peer), self._body.decode(memoryview(data)[start:])
        except (msgspec.DecodeError, ValueError, TypeError, OverflowError, RecursionError) as error:
            raise MalformedError(str(error)[:200]) from None


def _plain(value: object) -> object:
    """A message's fields as lists without trailing defaults, and its floats in few bytes."""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 2**16:
            return int(value)
        if abs(value) < 1e38 and float(np.float32(value)) == value:
            return msgspec.Raw(_SINGLE.pack(_SINGLE_MARK, value))
    elif isinstance(value, tuple):
        return [_plain(item) for item in value]
    elif isinstance(value, msgspec.Struct) and (config := value.__struct_config__).array_like:
        fields = list(msgspec.structs.astuple(value))
        for default in _defaults(type(value)):
            if isinstance(fields[-1], np.ndarray) or fields[-1] != default:
                break
            fields.pop()
        return [config.tag] * (config.tag is not None) + [_plain(field) for field in fields]
    return value


@cache
def _defaults(kind: type[msgspec.Struct]) -> tuple[object, ...]:
    """From the last field backwards."""
    return tuple(field.default for field in reversed(msgspec.structs.fields(kind)))


def _pack(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise NotImplementedError(f"a control message cannot hold a {type(value).__name__}")
    return pack_array(value)


def _unpack(annotation: Any, packed: Any) -> object:
    if not isinstance(packed, bytes):
        raise ValueError("not an array of floating-point numbers")
    array = unpack_array(packed)
    if _is_complex(annotation):
        return array.astype(np.result_type(array, np.complex64))
    if array.dtype.kind == "c":
        raise ValueError("complex numbers where real ones belong")
    return array


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_pack)
TO_CPU = Decoder[ToCpu](ToCpu)
TO_AP = Decoder[ToAp](ToAp)
