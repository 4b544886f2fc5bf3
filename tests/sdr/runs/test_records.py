import json
from dataclasses import dataclass

import numpy as np
import pytest

from dsp.arrays import Complex, Integer, Real
from sdr.errors import InputError
from sdr.runs.records import decode_record, encode_line


@dataclass
class Record:
    values: Complex
    levels: Real | None
    labels: Integer
    by_user: dict[int, float]
    added_later: int = 3


def again(record):
    return decode_record(json.loads(encode_line(record), parse_constant=pytest.fail), Record, "f:1")


@pytest.mark.parametrize("shape", [(), (0, 2), (3, 5), (40, 3, 7)])
@pytest.mark.parametrize("dtypes", [("c8", "f4", "u1"), ("c16", "f8", "i8")])
def test_arrays_come_back_bit_for_bit(shape, dtypes):
    rng, arrays = np.random.default_rng(1), []
    for dtype in map(np.dtype, dtypes):
        bits = np.frombuffer(rng.bytes(int(np.prod(shape)) * dtype.itemsize), dtype)
        arrays.append(np.nan_to_num(bits, nan=np.inf).reshape(shape).T)
    record = again(Record(*arrays, {2: -np.inf}))
    assert record.by_user == {2: -np.inf}
    for ours, theirs in zip((record.values, record.levels, record.labels), arrays, strict=True):
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        assert ours.tobytes() == theirs.tobytes()


def test_fields_may_come_and_go_but_an_array_holds_numbers():
    data = json.loads(encode_line(Record(np.ones(1, complex), None, np.arange(2), {})))
    data["from_a_later_version"] = data.pop("added_later") + 1
    assert decode_record(data, Record, "f:1").added_later == 3
    data["labels"]["dtype"] = "object"
    with pytest.raises(InputError, match="f:1: not an array of numbers"):
        decode_record(data, Record, "f:1")
