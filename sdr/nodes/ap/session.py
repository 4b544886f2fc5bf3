"""What an AP holds from one run of the CPU."""

from dataclasses import dataclass, field

from sdr.control.messages import Alignment, UplinkGrant
from sdr.nodes.ap.tx_log import TxLog
from sdr.phy.layout import Layout

_MOST_ORDERS = 256


@dataclass
class Session:
    id: int
    heard_ticks: int
    next_sequence: int = 0
    alignment: Alignment | None = None
    orders: dict[int, UplinkGrant] = field(default_factory=dict)
    ledger: TxLog = field(default_factory=TxLog)

    def take(self, message: UplinkGrant | Alignment) -> None:
        """Keep what is newer than what is held."""
        if isinstance(message, Alignment):
            if self.alignment is None or message.calibration > self.alignment.calibration:
                self.alignment = message
            return
        self.next_sequence = max(self.next_sequence, message.next_sequence)
        if message.frame > self.ledger.closed:
            self.orders[message.frame] = message
            if len(self.orders) > _MOST_ORDERS:
                del self.orders[min(self.orders)]

    def pop_order(self, frame: int) -> UplinkGrant | None:
        """This frame's order, if it is still open. Earlier ones are void."""
        order = self.orders.get(frame)
        self.orders = {later: kept for later, kept in self.orders.items() if later > frame}
        return order if frame > self.ledger.closed else None


def fits(
    message: UplinkGrant | Alignment, layout: Layout, antennas: int, cpu_antennas: int
) -> bool:
    """Whether a message's arrays and slots are those of this testbed."""
    if isinstance(message, Alignment):
        used = layout.ofdm.used
        shapes = message.cpu_ratios.shape, message.ap_ratios.shape
        in_slot = abs(message.advance_samples) <= layout.sounding_samples
        return in_slot and shapes == ((cpu_antennas, used), (antennas, used))
    if message.combiner and message.combiner.matrix.shape != (layout.streams, cpu_antennas):
        return False
    if share := message.share:
        users = (layout.scheme.users,)
        scales = share.row_scales.shape == share.column_scales.shape == users
        if not (scales and share.power_factors.shape == (2,) and share.power_factors.min() >= 0):
            return False
    for image in (message.trim.image, message.trim.turning_image):
        if image is not None and (image.shape != (layout.streams,) * 2 or abs(image).max() > 1):
            return False
    if message.probe and message.probe.slot >= layout.probe_slots:
        return False
    return (message.sounding_slot or 0) < layout.sounding_slots and message.trim.gain < 100
