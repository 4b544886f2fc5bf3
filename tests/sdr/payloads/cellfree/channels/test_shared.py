"""The nodes of one process share their access link."""

import numpy as np

from sdr.config import load_config
from sdr.payloads.cellfree.channels.emulated import open_source
from sdr.payloads.cellfree.channels.shared import SharedSource


def test_a_shared_source_gives_what_a_node_would_derive_in_any_order():
    testbed = load_config("sim-b210", ["aps.count=2"])
    shared = SharedSource(open_source(testbed, 3), testbed.aps.ids)
    assert shared.blocks(1, 0) is shared.blocks(1, 0)
    own = open_source(testbed, 3)
    assert own is not shared
    for sequence in [2, 1, *range(12), 0, 11]:
        for ap in 2, 1:
            np.testing.assert_equal(*(vars(each.blocks(ap, sequence)) for each in (shared, own)))
        np.testing.assert_equal(*(vars(each.sent(sequence)) for each in (shared, own)))
