"""Who was really in a frame's sum, going by the APs' TX reports."""

from dataclasses import replace

from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.scheduler import Schedule
from sdr.payloads.base import Contents

_MOST_UNANSWERED, _REST_S = 3, 2.0


class ContributorTracker:
    def __init__(self, cpu: CpuContext, aps: ApRegistry) -> None:
        self._payload, self._aps, self._events = cpu.payload, aps, cpu.events

    def outcomes(self, schedule: Schedule) -> dict[ApContext, str]:
        """What became of each granted burst. Call it once a frame, after the wait for reports."""
        outcomes: dict[ApContext, str] = {}
        for member in schedule.grants:
            tx_report = member.tx_reports.get(schedule.frame)
            outcomes[member] = tx_report.outcome if tx_report else "uncertain"
            if tx_report is None:
                self._miss_tx_report(member)
                continue
            member.unanswered = 0
            member.misses = member.misses + 1 if tx_report.outcome in ("silent", "late") else 0
            if member.keeps_missing and member.lock and tx_report.outcome == "silent":
                text = (
                    f"AP {member.id} misses its grants or the beacons; raise control.latency_s, "
                    "or unload its host"
                )
                self._events.alarm("silent", member.node, text)
        return outcomes

    def reason_to_drop(self, schedule: Schedule, outcomes: dict[ApContext, str]) -> str:
        """Why the frame cannot be scored, or empty."""
        summed = {ap.id: outcomes[ap] for ap, grant in schedule.grants.items() if grant.allocation}
        if unsure := [ap for ap, outcome in summed.items() if outcome == "uncertain"]:
            return f"what AP {unsure[0]} sent is uncertain"
        return "" if "sent" in summed.values() else "no AP sent"

    def contents(self, schedule: Schedule, contributors: list[int]) -> tuple[Contents, float]:
        """What the sum really holds, and its level. The scales stay as the APs used them."""
        planned = schedule.contents
        assert planned
        if len(contributors) == len(planned.contributors):
            return planned, schedule.level
        scaling = self._payload.scale([schedule.reports[ap] for ap in contributors], planned.scales)
        level = float(planned.power_factors[-1] * scaling.sum_energy[-1].max())
        planned = replace(planned, total=scaling.total, incoherent_share=scaling.incoherent_share)
        return replace(planned, contributors=tuple(contributors)), level

    def _miss_tx_report(self, member: ApContext) -> None:
        ap, events = member.id, self._events
        if self._aps.members.get(ap) is not member or self._aps.name_if_stalled(member):
            return
        member.unanswered += 1
        if member.unanswered >= _MOST_UNANSWERED:  # Without a rest, every frame is dropped.
            member.unanswered, member.rest_until_s = 0, events.time_s + _REST_S
            text = f"AP {ap} reports too late, and is left out for now; raise control.latency_s"
            events.alarm("slow", member.node, text)
