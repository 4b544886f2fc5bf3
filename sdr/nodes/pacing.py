"""How often an AP reports where nodes take no turns, and how far back a sum may be repeated."""

import math

from sdr.phy.layout import Layout

_REPORTS_A_FRAME = 8


def news_frames(aps: int) -> int:
    """The least frames between one AP's routine statuses, so that the CPU's work does not grow."""
    return math.ceil(aps / _REPORTS_A_FRAME)


def quiet_frames(aps: int) -> int:
    """The most frames between its statuses."""
    return max(2, news_frames(aps))


def kept_batches(layout: Layout) -> int:
    """An AP keeps this many that it has been told to send, in case their sum is asked for again."""
    return layout.uplink_start // layout.period + 2 * layout.control_frames + 8
