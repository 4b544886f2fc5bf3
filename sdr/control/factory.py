"""Opening the control channel that a config describes. Nothing else chooses a transport."""

from contextlib import AbstractContextManager

from sdr.config import Testbed
from sdr.control.base import Hub, Link
from sdr.control.zmq.link import NetworkHub, NetworkLink


def open_hub(testbed: Testbed) -> AbstractContextManager[Hub]:
    """The CPU's end, with room for every AP and live user."""
    return NetworkHub(testbed.control, testbed.aps.count + len(testbed.live_users))


def open_link(testbed: Testbed) -> AbstractContextManager[Link]:
    """An AP's or a live user's end."""
    return NetworkLink(testbed.control)
