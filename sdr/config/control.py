"""The control channel between the CPU and the APs."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from sdr.config.section import Section


class Control(Section):
    """The control channel."""

    link: Literal["network", "air"] = "network"
    """How messages travel: over TCP, or in coded symbols of the frame, with no wire at all."""
    cell: int = Field(0, ge=0, le=65535)
    """air: tells this testbed from others on its carrier. Different `keys` do that too."""
    downlink_symbols: int | None = Field(None, ge=1, le=1024)
    """air: OFDM symbols for the CPU's messages in each frame; null takes about 900 subcarriers."""
    uplink_symbols: int | None = Field(None, ge=1, le=1024)
    """air: the same for the one node that reports or joins in a frame."""
    host: str = "127.0.0.1"
    """The CPU's address."""
    port: int = Field(27600, ge=1, le=65535)
    """The CPU's TCP port."""
    keys: Path | None = None
    """Folder made by `airsum keys`. Any host but loopback needs it. On the air it signs packets."""
    latency_s: float = Field(0.01, ge=0, le=1)
    """How long a message may take. Frames are planned this far ahead."""
    start_wait_s: float = Field(30, ge=0, le=86400)
    """How long the CPU waits for all APs before it starts with fewer."""
    min_aps: int = Field(1, ge=1)
    """The fewest APs that it will start with."""
