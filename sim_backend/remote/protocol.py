"""What a radio and the simulated air say to each other: a header, then MessagePack.

Each request gets one `Reply` with its number. `Working` and `Waiting` only show signs of life.
"""

import json
from collections.abc import Iterator
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np

from dsp.arrays import Complex
from sdr.config import Testbed
from sdr.config.dump import config_data
from sdr.control.zmq.endpoint import Endpoint
from sdr.identity import Node, Role
from sdr.radio import BurstReport, Capabilities, Outcome, Settings
from sim_backend.rf.truth import Truth

VERSION = 2
MAX_VALUES = 1 << 24
"""The most samples in one burst or window, summed over all its antennas."""
MAX_AHEAD_S = 3600
_MAGIC = b"airsum-air"
_HEADER = _MAGIC + bytes([VERSION])
_WIRE = np.dtype("<c8")
_OWN_KEYS = ("sim.host", "sim.port", "sim.stall_s")

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
_Ticks = Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]
_PackedTruth = dict[str, float | tuple[list[float], list[float] | None]]
"""An array is its real parts, and its imaginary parts if it is complex."""
_Message = TypeVar("_Message")


class Message(msgspec.Struct, tag=True, forbid_unknown_fields=True, frozen=True):
    pass


class _Numbered(Message, frozen=True):
    number: _Count


class Attach(_Numbered, frozen=True):
    role: Role
    id: _Count
    terms: Annotated[dict[str, str], msgspec.Meta(max_length=100_000)]
    gains_db: tuple[float | None, float | None]
    hosted: bool = True
    """False for a stand-in, which models the host's lead time by itself."""


class Wait(_Numbered, frozen=True):
    ticks: _Ticks


class Receive(_Numbered, frozen=True):
    start_ticks: _Ticks
    count: _Count


class Transmit(_Numbered, frozen=True):
    start_ticks: _Ticks
    samples: bytes


class SetGains(_Numbered, frozen=True):
    gains_db: tuple[float, float]


class Look(_Numbered, frozen=True):
    """Asks only for the time."""


class Describe(_Numbered, frozen=True):
    """Asks for the radio's flaws, which only a stand-in may know."""


class Working(Message, frozen=True):
    """The node is computing, so the air should go on waiting for it."""


class Detach(Message, frozen=True):
    pass


class Reply(_Numbered, frozen=True):
    now_ticks: _Ticks
    time_s: float
    epoch: _Count
    reports: list[BurstReport]
    capabilities: Capabilities
    settings: Settings
    stall_s: float
    samples: bytes = b""
    outcome: Outcome = Outcome.OK
    clipped: _Count = 0
    truth: _PackedTruth | None = None


class Refusal(_Numbered, frozen=True):
    cause: Literal["config", "in use", "argument", "not attached"]
    text: str


class Waiting(Message, frozen=True):
    """The request's time has not come yet."""


Request = Attach | Wait | Receive | Transmit | SetGains | Look | Describe
Answer = Reply | Refusal | Waiting
_Sent = Request | Working | Detach
TO_AIR: msgspec.msgpack.Decoder[_Sent] = msgspec.msgpack.Decoder(_Sent)
TO_RADIO: msgspec.msgpack.Decoder[Answer] = msgspec.msgpack.Decoder(Answer)


class MalformedError(Exception):
    pass


class VersionError(MalformedError):
    pass


def encode(message: Message) -> bytes:
    return _HEADER + msgspec.msgpack.encode(message)


def decode(data: bytes, decoder: msgspec.msgpack.Decoder[_Message]) -> _Message:
    if not data.startswith(_HEADER):
        if data.startswith(_MAGIC) and len(data) > len(_MAGIC):
            raise VersionError(f"version {data[len(_MAGIC)]}, where this airsum has {VERSION}")
        raise MalformedError("another program's message")
    try:
        return decoder.decode(memoryview(data)[len(_HEADER) :])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise MalformedError(str(error)[:100]) from None


def pack(samples: Complex) -> bytes:
    return samples.astype(_WIRE, copy=False).tobytes()


def unpack(data: bytes, antennas: int) -> Complex:
    return np.frombuffer(data, _WIRE).reshape(antennas, -1)


def pack_truth(truth: Truth) -> _PackedTruth:
    return {
        name: (value.real.tolist(), value.imag.tolist() if np.iscomplexobj(value) else None)
        if isinstance(value, np.ndarray)
        else float(value)
        for name, value in vars(truth).items()
    }


def unpack_truth(packed: _PackedTruth) -> Truth:
    def array(real: list[float], imag: list[float] | None) -> Any:
        return np.array(real) if imag is None else (real + 1j * np.array(imag)).astype(np.complex64)

    values: dict[str, Any] = {
        name: array(*value) if isinstance(value, tuple) else value for name, value in packed.items()
    }
    return Truth(**values)


def check_size(antennas: int, count: int) -> None:
    most = MAX_VALUES // antennas
    if not 1 <= count <= most:
        raise ValueError(f"a burst or window has 1 to {most} samples, not {count}")


def endpoint_of(testbed: Testbed) -> Endpoint:
    sim, max_bytes = testbed.sim, MAX_VALUES * _WIRE.itemsize + (1 << 20)
    # One request is in flight at a time, so a short queue is enough and bounds the memory.
    return Endpoint(sim.host, sim.port, testbed.control.keys, "sim", max_bytes, max_queued=64)


def terms_of(testbed: Testbed, node: Node) -> dict[str, str]:
    """The keys of a config that shape this node's simulated radio, with their values as text."""
    radio = testbed.radio_of(node)
    antennas = {"cpu": "cpu.antennas", "ap": "aps.antennas", "ue": "antennas"}[node.role]
    terms: dict[str, Any] = {
        "seed": testbed.seed,
        antennas: testbed.antennas_of(node),
        "ota.p_max_dbm": testbed.ota.p_max_dbm,
    }
    for key in ("frequency_hz", "sample_rate_hz", "clock", "lead_time_s"):
        terms[f"radio.{key}"] = getattr(radio, key)
    terms.update(_flattened("sim", config_data(testbed)["sim"]))
    return {key: _text(value) for key, value in terms.items() if key not in _OWN_KEYS}


def required_terms(testbed: Testbed, node: Node, hosted: bool) -> dict[str, str]:
    """The settings that the air must match. `sim` keys left at their defaults are not compared."""
    defaults = terms_of(Testbed(), node)
    terms = {
        key: text
        for key, text in terms_of(testbed, node).items()
        if not key.startswith("sim.") or text != defaults.get(key, "null")
    }
    if node.role != "cpu":  # It may keep to a limit of its own, and the CPU judges that.
        del terms["ota.p_max_dbm"]
    if not hosted:  # only the driver uses the lead time then, so the air need not agree
        del terms["radio.lead_time_s"]
    return terms


def _flattened(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(f"{key}.{name}", item)
    else:
        yield key, value


def _text(value: Any) -> str:
    """JSON in which 3 and 3.0 read the same."""

    def plain(digits: str) -> float:
        return int(float(digits)) if float(digits).is_integer() else float(digits)

    return json.dumps(json.loads(json.dumps(value), parse_float=plain))
