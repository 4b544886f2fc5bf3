import msgspec
import numpy as np
import pytest

from sdr.control import codec
from sdr.control.messages import (
    Alignment,
    Hello,
    PowerAllocation,
    Status,
    ToAp,
    ToCpu,
    Trim,
    UplinkGrant,
)
from sdr.control.numbers import ROUNDING, coarse, single
from tests.sdr.control.samples import random_message

PEER = bytes(range(16))
WAYS = pytest.mark.parametrize(("kinds", "decoder"), [(ToCpu, codec.TO_CPU), (ToAp, codec.TO_AP)])


def leaves(value):
    if isinstance(value, msgspec.Struct):
        return [type(value).__name__, *leaves(msgspec.structs.astuple(value))]
    if isinstance(value, dict):
        return leaves(tuple(value.items()))
    return [x for item in value for x in leaves(item)] if isinstance(value, tuple) else [value]


def grant(scales, factors=(1.0, 1.0)):
    allocation = PowerAllocation(b"\1", scales, np.array(factors))
    return UplinkGrant(session=1, frame=2, next_sequence=3, allocation=allocation)


@WAYS
def test_every_message_arrives_as_it_was_sent(kinds, decoder):
    rng = np.random.default_rng(1)
    for _ in range(100):
        sent = random_message(kinds, rng)
        peer, received = decoder.decode(codec.encode(PEER, sent))
        assert peer == PEER
        np.testing.assert_equal(leaves(received), leaves(sent))


@WAYS
def test_mangled_bytes_are_rejected_or_are_a_finite_message(kinds, decoder):
    rng = np.random.default_rng(2)
    rejected = 0
    for _ in range(100):
        clean = codec.encode(PEER, random_message(kinds, rng))
        for _ in range(40):
            at, cut, added = rng.integers([len(clean), 4, 4])
            noise = rng.bytes(added) if added else b"\x7f\xff"
            try:
                _, message = decoder.decode(clean[:at] + noise + clean[at + cut :])
            except codec.MalformedError:
                rejected += 1
                continue
            numbers = [x for x in leaves(message) if isinstance(x, float | np.ndarray)]
            assert all(np.isfinite(x).all() for x in numbers)
    assert 2000 < rejected < 4000


@WAYS
def test_random_and_cut_off_bytes_are_rejected(kinds, decoder):
    rng = np.random.default_rng(3)
    for _ in range(60):
        clean = codec.encode(PEER * rng.integers(2), random_message(kinds, rng))
        cuts = [clean[:length] for length in rng.integers(len(clean), size=20)]
        for data in (*cuts, *(rng.bytes(length) for length in rng.integers(200, size=20))):
            with pytest.raises(codec.MalformedError):
                decoder.decode(data)


def test_what_is_said_in_every_frame_takes_a_few_bytes():
    quiet = Status(session=60000, serial=60000, through=60000)
    assert len(codec.encode(b"", quiet)) == 11
    assert codec.TO_CPU.decode(codec.encode(b"", quiet)) == (b"", quiet)


@pytest.mark.parametrize("scale", [1e-300, 1e-30, 1, 1e30, 1e300])
def test_rounded_numbers_arrive_exactly_and_in_few_bytes_if_their_size_allows(scale):
    values = np.random.default_rng(4).normal(size=200) * scale
    rounded = coarse(values)
    assert ROUNDING / 2 < abs(rounded / values - 1).max() <= ROUNDING
    data = codec.encode(b"", grant(rounded))
    assert codec.TO_AP.decode(data)[1].allocation.scales.tolist() == rounded.tolist()
    assert len(data) // len(values) == (2 if 1e-38 < scale < 1e38 else 8)
    trim = Trim(phase_rad=single(min(scale, 1e9) / 3))
    assert codec.TO_AP.decode(codec.encode(b"", trim))[1] == trim


def unbounded_floats(kind, path=""):
    if isinstance(kind, msgspec.inspect.FloatType) and None in (kind.ge, kind.le):
        yield path
    for field in getattr(kind, "fields", ()):
        yield from unbounded_floats(field.type, f"{kind.cls.__name__}.{field.name}")
    inner = [getattr(kind, name, None) for name in ("item_type", "value_type")]
    for part in filter(None, [*inner, *getattr(kind, "types", getattr(kind, "item_types", ()))]):
        yield from unbounded_floats(part, path)


@pytest.mark.parametrize("kinds", [ToCpu, ToAp])
def test_no_field_of_any_message_takes_nan_or_infinity(kinds):
    assert list(unbounded_floats(msgspec.inspect.type_info(kinds))) == []


@pytest.mark.parametrize(
    "message",
    [
        grant(np.array([1, np.nan])),
        grant(np.ones(1), factors=[1j]),
        grant(b""),
        grant(b"\x0b\x01" + bytes(8)),
        grant(b"\x2a" + bytes(5)),
        grant(b"\x12\xff\xff\xff\xff\x7f\x00"),
        grant(b"\x0a\x03" + bytes(8)),
        grant(b"\x0a\xff\x01"),
        grant(b"\x08\x01\x80\x7f"),
        grant("text"),
        grant(np.full((1025, 1024), 0.1)),
        UplinkGrant(session=1, frame=-1, next_sequence=3),
        Trim(gain=float("nan")),
        Hello(ap=1, terms={}),
    ],
    ids=range(14),
)
def test_what_an_ap_must_not_act_on_is_rejected(message):
    with pytest.raises(codec.MalformedError):
        codec.TO_AP.decode(codec.encode(PEER, message))


@pytest.mark.parametrize(
    "body", [b"\x91" * 100_000, b"\xdd\x7f\xff\xff\xff", b"\xdf\x7f\xff\xff\xff"], ids=range(3)
)
def test_deep_or_boastful_containers_are_rejected(body):
    clean = codec.encode(PEER, grant("HERE"))
    with pytest.raises(codec.MalformedError):
        codec.TO_AP.decode(clean.replace(b"\xa4HERE", body))


def test_the_largest_alignment_fits_and_real_values_become_complex():
    ratios = np.ones((64, 2048))
    numbers = {"session": 1, "lock": 1, "calibration": 1, "advance_samples": 0.0}
    sent = Alignment(**numbers, cpu_ratios=ratios * 1j, ap_ratios=ratios)
    assert codec.TO_AP.decode(codec.encode(PEER, sent))[1].ap_ratios.dtype == np.complex128
