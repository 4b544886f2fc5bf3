"""USRPs, through UHD's Python API. docs/usrp.md explains the design."""

from collections.abc import Iterator

import numpy as np

from sdr.config import Testbed
from sdr.drivers.findings import Finding
from sdr.drivers.usrp.address import device_arguments
from sdr.drivers.usrp.library import load_uhd
from sdr.drivers.usrp.radio import UsrpRadio
from sdr.identity import Node
from sdr.radio import Radio

__all__ = ["library_findings", "open_radio"]


def open_radio(testbed: Testbed, node: Node) -> Radio:
    """Open the USRP that `testbed` gives for `node`.

    It locks, sets the time, tunes and starts receiving. This takes a few seconds and sends nothing.
    """
    # Report a bad address before a missing UHD.
    device_arguments(testbed.radio_of(node).address, node)
    return UsrpRadio(load_uhd(), testbed, node)


def library_findings() -> Iterator[Finding]:
    """Load UHD, and yield its version for `airsum doctor`."""
    yield Finding("UHD", f"{load_uhd().version}, with NumPy {np.__version__}")
