"""A damaged file gives an `InputError` or an answer, and a replay never gives a wrong score."""

import contextlib
import json
import random
import re

import pytest

from sdr.errors import InputError
from sdr.runs import read_run
from sdr.runs.replay import Replay
from tests.sdr.runs.small import Witness

ODD = [None, True, -1, 0, 2.5, 1e308, 10**30, float("nan"), "", "x", [], [[]], {}, {"a": 1}]
TOKENS = [b"", b'"', b",", b"\n", b"\0", b"\xff", b"-1", b"1e999", b"nan", b"9" * 5000, b"[" * 5000]
TABLES = ["run.json", "frames.csv", "aps.csv", "events.csv", "alignments.jsonl"]
RECORDING = ["recording.sigmf-meta", "recording.sigmf-data", "recording.jsonl"]


def damage_bytes(data, rng):
    start = rng.randrange(len(data))
    end = start + rng.choice([0, 1, 10, 1000, len(data)])
    filling = rng.choice([rng.choice(TOKENS), rng.randbytes(3), data[start:end] * 2])
    return data[:start] + filling + data[end:]


def damage_word(data, rng):
    start, end = rng.choice([word.span() for word in re.finditer(rb"[\w.+-]+", data)])
    return data[:start] + rng.choice(TOKENS) + data[end:]


def damage_value(value, rng):
    if not (isinstance(value, dict | list) and value) or rng.random() < 0.15:
        return rng.choice(ODD)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    value[key] = damage_value(value[key], rng)
    if rng.random() < 0.1:
        del value[key]
    return value


def damaged(path, count):
    """Damages the file in `count` ways, one for each step."""
    whole, rng = path.read_bytes(), random.Random(path.name)
    for _ in range(count):
        if path.suffix in (".json", ".jsonl", ".sigmf-meta") and rng.random() < 0.5:
            parts = whole.splitlines() if path.suffix == ".jsonl" else [whole]
            part = rng.randrange(len(parts))
            parts[part] = json.dumps(damage_value(json.loads(parts[part]), rng)).encode()
            path.write_bytes(b"\n".join([*parts, b""]))
        else:
            path.write_bytes(rng.choice([damage_bytes, damage_word])(whole, rng))
        yield


def effort(quick):
    return pytest.mark.parametrize(
        "count", [quick, pytest.param(8 * quick, marks=pytest.mark.slow)]
    )


@effort(30)
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", TABLES)
def test_the_reader(folder, name, count):
    refusals = 0
    for _ in damaged(folder / name, count):
        try:
            run = read_run(folder)
            for table in (run.frames, run.aps):
                assert len({len(column) for column in table.values()}) == 1
            assert run.summary.frames == len(run.frames["sequence"])
            assert all(
                isinstance(value, int | float) for value in (run.figures | {"verdict": 0}).values()
            )
            assert all(isinstance(event.text, str) for event in run.events)
            assert all(isinstance(aligned.ap, int) for aligned in run.alignments)
        except InputError as error:
            assert name in str(error)
            assert len(str(error)) < 600
            refusals += 1
    assert 0 < refusals < count


@effort(12)
@pytest.mark.parametrize("name", RECORDING)
def test_replay(recorded, folder, name, count):
    compared = 0
    for _ in damaged(folder / name, count):
        seen = Witness()
        with contextlib.suppress(InputError):
            Replay(folder)([seen])
        for result in seen.results:
            assert result.score == recorded.results[result.frame.sequence].score
            compared += 1
    assert compared
