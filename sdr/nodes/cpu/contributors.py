"""Who was really in a frame's sum, going by the roll call, and what that leaves of the sum."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.units import from_db
from sdr.nodes.cpu.allocation import PlannedSum
from sdr.nodes.cpu.ap_registry import ApContext
from sdr.nodes.cpu.overhead import Overhead
from sdr.nodes.cpu.trims import TYPICAL_DISTORTION
from sdr.payloads.base import Contents, Payload
from sdr.payloads.formats import from_rows
from sdr.phy.layout import Layout

_SPOILT = 3.0  # times the error that the whole sum would have had
_POOR = from_db(-15)  # the error at which one part of a sum is spoilt, however small that part is
_CLEAR = 2.0  # times the thermal noise, which a symbol's few unused subcarriers may show by chance


@dataclass(frozen=True)
class Roll:
    """The APs that were granted a place in one sum."""

    sent: list[ApContext]
    absent: list[ApContext]
    broken: list[ApContext]


def call_roll(layout: Layout, planned: PlannedSum, heard: Overhead, thermal: float) -> Roll | None:
    """None if interference hides both ends.

    On a link so weak that no roll call can be read, all count as sent.
    """
    roll_call, members, ends = layout.roll_call, planned.members, []
    amplitude = planned.allocation.roll_call_amplitude
    for end, (grid, guard) in enumerate(zip(heard.marks, heard.guard_powers, strict=True)):
        if (marked := roll_call.read(end, grid, guard, amplitude, thermal)) is not None:
            flags = marked.tolist()
            ends.append([flags[ap - 1] for ap in planned.contents.contributors])
    if not ends and roll_call.is_legible(amplitude, _CLEAR * thermal):
        return None
    if all(map(all, ends)):
        return Roll(list(members), [], [])
    counts = np.sum(ends, axis=0)
    kinds = counts == len(ends), counts == 0, (counts > 0) & (counts < len(ends))
    return Roll(*([members[index] for index in np.flatnonzero(kind).tolist()] for kind in kinds))


def what_is_left(
    payload: Payload, planned: PlannedSum, sent: list[ApContext], thermal: float
) -> tuple[Contents, float] | None:
    """What the sum really holds, and its level. None if the scales counted on an absent AP.

    Errors arise at the level that the scales were chosen for, however little then arrives.
    """
    contents = planned.contents
    if len(sent) == len(planned.members):
        return contents, planned.level
    aps = tuple(member.id for member in sent)
    rows = planned.rows[np.isin(contents.contributors, aps)]
    scaling = payload.scale(from_rows(rows, payload.report_formats), lambda _: contents.scales)
    level = float(contents.power_factors[-1] * scaling.sum_energy[-1].max())
    distortion = (contents.expected_noise - thermal) / (planned.level + 1e-300)
    distortion = distortion if distortion > 1e-6 else TYPICAL_DISTORTION
    before, now = (thermal + distortion * each for each in (planned.level, level))
    if now * planned.powers.sum() > _SPOILT * before * scaling.powers.sum():
        return None
    if (now * planned.powers > max(_SPOILT * before, _POOR * planned.level) * scaling.powers).any():
        return None
    contents = replace(contents, total=scaling.total, incoherent_share=scaling.incoherent_share)
    return replace(contents, contributors=aps), level
