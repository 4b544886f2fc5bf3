"""ADALM-Pluto, with one or two channels, on stock firmware. See docs/pluto.md."""

from collections.abc import Iterator

from sdr.config import Testbed
from sdr.drivers.findings import Finding
from sdr.drivers.pluto.library import load
from sdr.drivers.pluto.radio import PlutoRadio
from sdr.identity import Node
from sdr.radio import Radio

__all__ = ["library_findings", "open_radio"]


def open_radio(testbed: Testbed, node: Node) -> Radio:
    """Connect to the Pluto that `testbed` gives for `node`, and start receiving.

    It stays muted until it is asked to transmit.
    """
    return PlutoRadio(testbed, node)


def library_findings() -> Iterator[Finding]:
    """Load libiio and pyadi-iio, and yield their versions for `airsum doctor`."""
    adi, iio = load()
    yield Finding("libiio", f"{iio.version[0]}.{iio.version[1]}, with pyadi-iio {adi.__version__}")
