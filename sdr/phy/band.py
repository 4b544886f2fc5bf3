"""How much of the band the frame may fill."""

from sdr.config import Testbed
from sdr.identity import CPU, Node


def max_cfo_hz(testbed: Testbed, node: Node) -> float:
    """The most that a node's carrier may be off the CPU's, or 0 on a shared reference."""
    free = "internal" in (testbed.radio_of(node).clock, testbed.radio_of(CPU).clock)
    return free * testbed.frame.max_offset_ppm * 1e-6 * testbed.radio.frequency_hz


def used_subcarriers(testbed: Testbed) -> int:
    """An offset is taken out digitally, so the shifted band must still pass the radio's filters."""
    aps = testbed.aps
    plain = next((ap for ap in aps.ids if ap not in aps.nodes), 1)
    nodes = [Node("ap", ap) for ap in (plain, *aps.nodes)] + testbed.live_users
    shift = max(max_cfo_hz(testbed, node) for node in nodes) / testbed.radio.sample_rate_hz
    size = testbed.frame.subcarriers
    return max(size // 4, 8 * round((0.75 - 2 * shift) * size / 8))
