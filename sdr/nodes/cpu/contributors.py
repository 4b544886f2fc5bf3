"""Who was really in a frame's sum, going by the APs' receipts."""

from dataclasses import replace

import numpy as np

from dsp.moments import sum_moments
from sdr.config import Testbed
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry
from sdr.nodes.cpu.event_log import EventLog
from sdr.nodes.cpu.scheduler import Schedule
from sdr.payloads.base import Contents
from sdr.phy.layout import Layout

_MOST_UNANSWERED, _REST_S = 3, 2.0


class ContributorTracker:
    def __init__(
        self, testbed: Testbed, layout: Layout, roster: ApRegistry, journal: EventLog
    ) -> None:
        self._testbed, self._layout, self._roster, self._journal = testbed, layout, roster, journal

    def fates(self, plan: Schedule) -> dict[ApContext, str]:
        """Of each burst that was ordered. Call once a frame, when no more receipts can count."""
        fates: dict[ApContext, str] = {}
        for member in plan.orders:
            receipt = member.receipts.get(plan.frame)
            fates[member] = receipt.fate if receipt else "uncertain"
            if receipt is None:
                self._miss_receipt(member)
                continue
            member.unanswered = 0
            member.misses = member.misses + 1 if receipt.fate in ("silent", "late") else 0
            if member.keeps_missing and member.lock and receipt.fate == "silent":
                text = (
                    f"AP {member.ap} misses its orders or the beacons; raise control.latency_s, "
                    "or unload its host"
                )
                self._journal.alarm("silent", member.ap, text)
        return fates

    def doubt(self, plan: Schedule, fates: dict[ApContext, str]) -> str:
        """Why the frame cannot be scored, or empty."""
        summed = {member.ap: fate for member, fate in fates.items() if plan.orders[member].share}
        if unsure := [ap for ap, fate in summed.items() if fate == "uncertain"]:
            return f"what AP {unsure[0]} sent is uncertain"
        return "" if "sent" in summed.values() else "no AP sent"

    def contents(self, plan: Schedule, contributors: list[int]) -> tuple[Contents, float]:
        """And their level. Priors follow those that sent; scales and powers are as they used."""
        assert plan.contents and plan.local
        planned, local = plan.contents, plan.local
        if len(contributors) == len(planned.contributors):
            return planned, plan.level
        rows = np.isin(planned.contributors, contributors)
        total = sum_moments(local[rows], self._testbed.access.snr)
        energy = self._layout.scheme.stream_energy(total, planned.scales)[1].max()
        level = float(planned.power_factors[1] * energy)
        return replace(planned, contributors=tuple(contributors), total=total), level

    def _miss_receipt(self, member: ApContext) -> None:
        ap, journal = member.ap, self._journal
        if self._roster.members.get(ap) is not member:
            return
        if not self._roster.is_fresh(member):
            journal.alarm("stalled", ap, f"AP {ap} does not answer, and is left out of the sum")
            return
        member.unanswered += 1
        if member.unanswered >= _MOST_UNANSWERED:  # or it would cost every frame
            member.unanswered, member.rest_until_s = 0, journal.time_s + _REST_S
            text = f"AP {ap} reports too late, and is left out for now; raise control.latency_s"
            journal.alarm("slow", ap, text)
