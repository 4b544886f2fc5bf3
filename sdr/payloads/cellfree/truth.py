"""What one frame is scored against. Only the scoring and observers read it."""

from collections.abc import Iterable
from dataclasses import dataclass

from dsp.arrays import Complex, Integer
from dsp.modulation import qam
from dsp.statistics import Sums
from sdr.config import Testbed
from sdr.host.spare_time import give_way
from sdr.payloads.cellfree.channels.source import Source
from sdr.payloads.cellfree.encoding import statistics_of
from sdr.payloads.cellfree.ground_truth import Slot


@dataclass(frozen=True)
class Truth:
    """What really happened in one frame."""

    users: list[int]
    """The users whose data is known, as rows of the sums. Only live users can be missing."""
    labels: Integer
    """The labels that they sent, `[blocks, users, T]`."""
    symbols: Complex
    """Those labels' points, `[blocks, users, T]`."""
    information: Integer | None
    """Their information bits, `[users, codewords, bits]`, or None on an uncoded link."""
    sums: Sums
    """The exact sums of what the APs in the sum meant to send."""
    wired: Sums
    """What a wire from the APs in the sum would deliver. A wire needs no cap."""
    wired_all_aps: Sums | None
    """What a wire from every AP would deliver, if that is known."""


def derived_truth(
    testbed: Testbed, source: Source, sequence: int, aps: tuple[int, ...], cap: float | None
) -> Truth:
    """For users without radios, whose blocks the CPU can derive as the APs did."""
    snr, heard = testbed.access.snr, {}
    for ap in testbed.aps.ids:
        heard[ap] = source.blocks(ap, sequence)
        give_way()
    intended = wired = all_aps = _add(statistics_of(heard[ap], snr, None) for ap in aps)
    if cap is not None:
        intended = _add(statistics_of(heard[ap], snr, cap) for ap in aps)
    if len(aps) < len(heard):
        all_aps = _add(statistics_of(blocks, snr, None) for blocks in heard.values())
    sent, rows = source.sent(sequence), list(range(testbed.access.users))
    symbols = qam(testbed.access.order).points[sent.labels]
    return Truth(rows, sent.labels, symbols, sent.information, intended, wired, all_aps)


def live_truth(testbed: Testbed, slot: Slot, all_aps: bool) -> Truth | None:
    """None unless it came by wire. `all_aps` says whether every AP is in the sum."""
    if slot.gramian is None or slot.matched_filter is None or slot.labels is None:
        return None
    intended = wired = Sums(slot.gramian, slot.matched_filter)
    if slot.capped_gramian is not None and slot.capped_matched_filter is not None:
        intended = Sums(slot.capped_gramian, slot.capped_matched_filter)
    rows, of_all = [user - 1 for user in slot.users], wired if all_aps else None
    symbols = qam(testbed.access.order).points.take(slot.labels, mode="clip")
    return Truth(rows, slot.labels, symbols, slot.information, intended, wired, of_all)


def _add(each: Iterable[Sums]) -> Sums:
    parts = iter(each)
    total = next(parts)
    for part in parts:
        total.gramian[...] += part.gramian
        total.matched_filter[...] += part.matched_filter
        give_way()
    return total
