"""What one frame is scored against. Nothing but the scoring reads it."""

from collections.abc import Iterable
from dataclasses import dataclass

from dsp.statistics import Sums
from sdr.config import Testbed
from sdr.payloads.cellfree.channels.source import Sent, Source
from sdr.payloads.cellfree.encoding import statistics_of
from sdr.payloads.cellfree.ground_truth import Slot


@dataclass(frozen=True)
class Reference:
    sent: Sent
    users: list[int]
    """The rows of the users in `sent`, from 0."""
    intended: Sums
    """The exact sums of what the APs meant to send."""
    wired: Sums
    """What a wire from the APs in the sum would deliver. A wire needs no cap."""
    all_aps: Sums | None
    """What a wire from every AP would deliver, if that is known."""


def derived_reference(
    testbed: Testbed, source: Source, sequence: int, aps: tuple[int, ...], cap: float | None
) -> Reference:
    """For users without radios, whose blocks the CPU can derive as the APs did."""
    snr, heard = testbed.access.snr, {ap: source.blocks(ap, sequence) for ap in testbed.aps.ids}
    intended = wired = all_aps = _add(statistics_of(heard[ap], snr, None) for ap in aps)
    if cap is not None:
        intended = _add(statistics_of(heard[ap], snr, cap) for ap in aps)
    if len(aps) < len(heard):
        all_aps = _add(statistics_of(blocks, snr, None) for blocks in heard.values())
    return Reference(
        source.sent(sequence), list(range(testbed.access.users)), intended, wired, all_aps
    )


def live_reference(slot: Slot, all_aps: bool) -> Reference | None:
    """None unless it came by wire. `all_aps` says whether every AP is in the sum."""
    if slot.gramian is None or slot.matched_filter is None or slot.labels is None:
        return None
    intended = wired = Sums(slot.gramian, slot.matched_filter)
    if slot.capped_gramian is not None and slot.capped_matched_filter is not None:
        intended = Sums(slot.capped_gramian, slot.capped_matched_filter)
    sent, rows = Sent(slot.labels, slot.information), [user - 1 for user in slot.users]
    return Reference(sent, rows, intended, wired, wired if all_aps else None)


def _add(each: Iterable[Sums]) -> Sums:
    parts = iter(each)
    total = next(parts)
    for part in parts:
        total.gramian[...] += part.gramian
        total.matched_filter[...] += part.matched_filter
    return total
