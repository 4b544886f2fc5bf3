"""The driver `sim`: a radio on the air that `python -m sim_backend` keeps. Internal."""

from sdr.config import Testbed
from sdr.identity import Node
from sdr.radio import Radio
from sim_backend.remote.radio import RemoteRadio


def open_radio(testbed: Testbed, node: Node) -> Radio:
    """Attach to the simulated air, waiting up to `control.start_wait_s` for it."""
    return RemoteRadio(testbed, node)
