"""Opening the control channel that a config describes. Nothing else chooses a transport.

The air needs the `dimensions` of the frame. Its ends draw their nonces from `entropy`, which only
a simulation may fix: two runs that share it are open to each other's replays.
"""

import hashlib
import os
from contextlib import AbstractContextManager, nullcontext

from sdr.config import Testbed
from sdr.control.air.dimensions import Dimensions
from sdr.control.air.hub import AirHub
from sdr.control.air.link import AirLink
from sdr.control.air.packets import NONCE_BYTES, PacketCodec, air_key
from sdr.control.base import Hub, Link
from sdr.control.zmq.link import NetworkHub, NetworkLink


def open_hub(
    testbed: Testbed, dimensions: Dimensions | None = None, entropy: bytes | None = None
) -> AbstractContextManager[Hub]:
    """The CPU's end, with room for every AP and live user."""
    if testbed.control.link == "network":
        return NetworkHub(testbed.control, testbed.aps.count + len(testbed.live_users))
    assert dimensions
    run = hashlib.sha256(entropy or os.urandom(32)).digest()[:NONCE_BYTES]
    return nullcontext(AirHub(dimensions, _packet_codec(testbed), run))


def open_link(
    testbed: Testbed, dimensions: Dimensions | None = None, entropy: bytes | None = None
) -> AbstractContextManager[Link]:
    """An AP's or a live user's end."""
    if testbed.control.link == "network":
        return NetworkLink(testbed.control)
    assert dimensions
    return nullcontext(AirLink(dimensions, _packet_codec(testbed), entropy or os.urandom(32)))


def _packet_codec(testbed: Testbed) -> PacketCodec:
    keys = testbed.control.keys
    return PacketCodec(testbed.control.cell, air_key(keys) if keys else None)
