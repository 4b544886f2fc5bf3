"""What an AP holds from one run of the CPU, and its checks on the CPU's messages."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from dsp.reciprocity import can_expand
from sdr.control.messages import (
    SHORT_IDS,
    Alignment,
    Combiner,
    ImageTrim,
    PowerAllocation,
    Trim,
    UplinkGrant,
)
from sdr.nodes.ap.backlog import HeldBlocks
from sdr.nodes.ap.reporter import Reporter
from sdr.nodes.precoder import Ratios
from sdr.nodes.session_loop import Session
from sdr.payloads.base import Payload
from sdr.payloads.formats import fits
from sdr.phy.layout import Layout

_Item = TypeVar("_Item")


class Broadcasts(Generic[_Item]):
    """What grants have brought, by id. An item lapses before its id can come round again."""

    def __init__(self) -> None:
        self._items: dict[int, tuple[int, _Item]] = {}

    def put(self, id_: int, frame: int, item: _Item | None) -> None:
        if item is not None and id_ <= SHORT_IDS:
            self._items[id_] = frame, item

    def get(self, id_: int, frame: int) -> _Item | None:
        named, item = self._items.get(id_, (frame, None))
        if item is None or abs(frame - named) > SHORT_IDS // 2:
            return None
        self._items[id_] = frame, item
        return item


@dataclass
class Calibration:
    """An alignment, and the newest trims for it."""

    alignment: Alignment
    ratios: Ratios
    trim: Trim = field(default_factory=Trim)
    images: ImageTrim = field(default_factory=ImageTrim)

    def images_under(self, combiner: Combiner) -> ImageTrim:
        return self.images if self.images.combiner == combiner.id else ImageTrim()


@dataclass(kw_only=True)
class ApSession(Session):
    backlog: HeldBlocks
    reporter: Reporter
    calibration: Calibration | None = None
    calibrations: int = 0
    """The id of the newest that it has had."""
    allocations: Broadcasts[PowerAllocation] = field(default_factory=Broadcasts)
    combiners: Broadcasts[Combiner] = field(default_factory=Broadcasts)
    error_db: float | None = None
    """As in the latest allocation."""


def alignment_fits(alignment: Alignment, layout: Layout, antennas: int, cpu_antennas: int) -> bool:
    """Whether its arrays and its advance are possible in this testbed."""
    parts = (alignment.cpu_ratios, cpu_antennas), (alignment.ap_ratios, antennas)
    return abs(alignment.advance_samples) <= layout.sounding_samples and all(
        part.shape[:-1] == (rows,) and can_expand(part.shape[-1], layout.ofdm.used)
        for part, rows in parts
    )


def images_fit(trim: ImageTrim, layout: Layout) -> bool:
    images = (image for image in (trim.image, trim.turning_image) if image is not None)
    return all(image.shape == (layout.streams,) * 2 and abs(image).max() <= 1 for image in images)


def grant_fits(grant: UplinkGrant, payload: Payload, cpu_antennas: int) -> bool:
    """Whether its arrays and slots are possible in this testbed."""
    layout = payload.layout
    if grant.combiner and grant.combiner.matrix.shape != (layout.streams, cpu_antennas):
        return False
    if allocation := grant.allocation:
        if allocation.levels.shape != (payload.phases + 2,) or min(allocation.levels.tolist()) < 0:
            return False
        if max(allocation.pilot_amplitude, allocation.roll_call_amplitude) > 1:
            return False
        if not (fits(allocation.scales, payload.scale_formats) and _layers_fit(allocation, layout)):
            return False
    return len(grant.probes) <= layout.probe_slots and len(grant.soundings) <= layout.sounding_slots


def _layers_fit(allocation: PowerAllocation, layout: Layout) -> bool:
    if (layers := allocation.layers) is None:
        return layout.layers == 1
    return (
        layers.shape == (layout.layers,) != (1,)
        and layers[0] <= 1
        and 0 < layers.min() <= layers.max() < 1e100
    )
