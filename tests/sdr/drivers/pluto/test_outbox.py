import numpy as np
import pytest

from sdr.drivers.pluto.outbox import Burst, Outbox
from sdr.radio import Outcome


@pytest.mark.parametrize("seed", range(20))
def test_blocks_are_the_bursts_laid_on_one_long_array(seed):
    rng = np.random.default_rng(seed)
    block, offset = int(rng.integers(1, 50)), int(rng.integers(-1000, 1000))
    outbox, expected = Outbox(block, 2), np.zeros((block * (3000 // block), 2, 2), np.int16)
    outbox.offset, index, starts = offset, 0, []
    for _ in range(20):
        index += rng.choice([0, 1, 40])
        words = rng.integers(1, 1000, (rng.integers(1, 100), 2, 2), np.int16)
        outbox.add(Burst(words, index + offset, 0), promised_ticks=0)
        expected[index : index + len(words)] = words
        starts.append(index + offset)
        index += len(words)
    written = bytearray()
    for count in range(len(expected) // block):
        written += outbox.next_block()
        outbox.confirm(offset + (count - 2) * block)
    assert written == expected.tobytes()
    assert [(r.start_ticks, r.outcome) for r in outbox.take_reports()] == [
        (start, Outcome.OK) for start in starts
    ]


@pytest.mark.parametrize(("start", "outcome"), [(109, Outcome.LATE), (110, Outcome.OK)])
def test_a_burst_is_whole_or_late(start, outcome):
    outbox = Outbox(10, 1)
    outbox.offset = 100
    outbox.next_block()
    outbox.add(Burst(np.ones((5, 1, 2), np.int16), start, 0), promised_ticks=0)
    assert any(outbox.next_block()) == (outcome is Outcome.OK)
    outbox.confirm(120)
    assert [report.outcome for report in outbox.take_reports()] == [outcome]
