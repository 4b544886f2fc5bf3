"""The control channel between the CPU and the APs."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from sdr.config.section import Section


class Control(Section):
    """The messages with which the CPU coordinates the other nodes."""

    link: Literal["network", "air"] = "network"
    """How messages travel: over TCP, or in coded symbols of the frame, with no wire at all."""
    cell: int = Field(0, ge=0, le=65535)
    """For control by air, a number that tells this testbed from others on the same carrier.
    Different `keys` do that too.
    """
    downlink_symbols: int | None = Field(None, ge=1, le=1024)
    """For control by air, the OFDM symbols in each frame for the CPU's messages; null chooses
    automatically.
    """
    uplink_symbols: int | None = Field(None, ge=1, le=1024)
    """For control by air, the OFDM symbols in each frame for one node's messages to the CPU; null
    chooses automatically.
    """
    host: str = "127.0.0.1"
    """The CPU's address."""
    port: int = Field(27600, ge=1, le=65535)
    """The CPU's TCP port."""
    keys: Path | None = None
    """Folder of keys made by `airsum keys`. It is required unless `host` is a loopback address.
    With control by air, the keys sign the packets.
    """
    latency_s: float = Field(0.01, ge=0, le=1)
    """How long a message may take. Frames are planned this far ahead."""
    start_wait_s: float = Field(30, ge=0, le=86400)
    """How long the CPU waits for all APs before it starts with fewer."""
    min_aps: int = Field(1, ge=1)
    """The fewest APs that the CPU will start with."""
