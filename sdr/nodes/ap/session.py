"""What an AP holds from one run of the CPU, and its checks on the CPU's messages."""

from dataclasses import dataclass, field

from sdr.control.messages import Alignment, UplinkGrant
from sdr.nodes.ap.backlog import HeldBlocks
from sdr.nodes.ap.tx_log import TxLog
from sdr.nodes.session_loop import Session
from sdr.payloads.base import Payload, conforms
from sdr.phy.layout import Layout


@dataclass
class ApSession(Session[UplinkGrant]):
    backlog: HeldBlocks = field(default_factory=HeldBlocks)
    alignment: Alignment | None = None
    sounding: tuple[int, float] | None = None
    """The frame and position of its last sounding, until that has brought an alignment."""
    tx_log: TxLog = field(default_factory=TxLog)


def alignment_fits(alignment: Alignment, layout: Layout, antennas: int, cpu_antennas: int) -> bool:
    """Whether its arrays and its advance are possible in this testbed."""
    shapes, used = (alignment.cpu_ratios.shape, alignment.ap_ratios.shape), layout.ofdm.used
    in_slot = abs(alignment.advance_samples) <= layout.sounding_samples
    return in_slot and shapes == ((cpu_antennas, used), (antennas, used))


def grant_fits(grant: UplinkGrant, payload: Payload, cpu_antennas: int) -> bool:
    """Whether its arrays and slots are possible in this testbed."""
    layout = payload.layout
    if grant.combiner and grant.combiner.matrix.shape != (layout.streams, cpu_antennas):
        return False
    if allocation := grant.allocation:
        factors = allocation.power_factors
        if factors.shape != (payload.phases,) or factors.min() < 0:
            return False
        if not conforms(allocation.scales, payload.scale_formats):
            return False
    for image in (grant.trim.image, grant.trim.turning_image):
        if image is not None and (image.shape != (layout.streams,) * 2 or abs(image).max() > 1):
            return False
    if grant.probe and grant.probe.slot >= layout.probe_slots:
        return False
    return (grant.sounding_slot or 0) < layout.sounding_slots and grant.trim.gain < 100
