"""A stalled host sends one block late. The frame in which it lands must not be scored."""

from collections import defaultdict

import numpy as np
import pytest

from sdr.config import load_config
from sdr.identity import Node
from sdr.payloads.cellfree.payload import CellFree
from sim_backend.air import Air
from sim_backend.pluto.attributes import ADC, DAC
from sim_backend.simulation import simulate
from tests.bench.watched_host import WatchedPluto, hit_by, slot_ticks, uplink_ticks
from tests.sdr.drivers.pluto.bench import needs_libiio
from tests.sdr.nodes.lab.bench import Log

pytestmark = [pytest.mark.driver, needs_libiio]
AP, USER = Node("ap", 2), Node("ue", 2)
BOTH, WRITER = (DAC, ADC), (DAC,)


def is_whole(result):
    frame = result.frame
    has_users = frame.slot is None or len(frame.slot.users) == 2
    return not frame.dropped and len(frame.contents.contributors) == 2 and has_users


def run_with_stalls(node, stalls_s, cores, seed):
    """Gives the frames' results, and the indices of those that a late block spoilt."""
    live = ["access.source=live"] * (node == USER)
    testbed = load_config("sim-pluto", ["aps.count=2", "access.users=2", *live], seed)
    air, log, notes = Air(testbed), Log(), defaultdict(list)
    results = log.results
    rng, stalled_at = np.random.default_rng(seed), [0]

    class Stalling(WatchedPluto):
        def step(self, patient=True):
            if self._node == node and len(stalled_at) <= len(stalls_s):
                latest = results[stalled_at[-1] :][-8:]
                if sum(map(is_whole, latest)) == 8 and rng.random() < 0.2:
                    self._begin_stall(stalls_s[len(stalled_at) - 1], cores)
                    stalled_at.append(len(results))
            super().step(patient)
            while ADC in self._board.stalled_until:  # the node waits for the reader
                super().step(patient)

        def _note(self, kind, *values):
            notes[self._node, kind].append(values)

    def open_radio(opener):
        return Stalling(air, testbed, opener).open_radio()

    recovery_s = 1.4 if live else 1
    frames = round(sum(recovery_s + each for each in stalls_s) / CellFree(testbed).layout.period_s)
    simulate(testbed, frames, [log], air=air, open_radio=open_radio)
    assert len(stalled_at) > len(stalls_s)

    def read(*key):
        return notes[key]

    sums = [result.frame for result in results]
    hit = hit_by(node, *uplink_ticks(testbed, [each.time_s for each in sums], read), read)
    if live:  # the sum that carries a slot goes out some frames after it
        hit |= hit_by(node, *slot_ticks(testbed, [each.slot.number for each in sums], read), read)
    return results, np.flatnonzero(hit).tolist()


@pytest.mark.parametrize(
    ("node", "stalls_s", "cores", "seed"),
    [
        (AP, [0.1, 0.1], BOTH, 1),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (AP, [0.03, 0.035, 0.04, 0.05, 0.07], BOTH, 2),
                (AP, [0.1, 0.13, 0.2], BOTH, 3),
                (AP, [0.06, 0.15, 0.2], WRITER, 6),
                (AP, [0.9, 0.9], BOTH, 4),  # the CPU has given the AP up by the time that it wakes
                (USER, [0.1, 0.1], BOTH, 3),  # into an uplink
                (USER, [0.115, 0.115], BOTH, 3),  # into an access slot
            ]
        ),
    ],
)
def test_no_frame_in_which_a_late_block_lands_is_scored(node, stalls_s, cores, seed):
    results, hit = run_with_stalls(node, stalls_s, cores, seed)
    assert hit and [index for index in hit if not results[index].frame.dropped] == []
    assert sum(bool(result.frame.dropped) for result in results) <= 24 * len(stalls_s)
    assert is_whole(results[-1])
