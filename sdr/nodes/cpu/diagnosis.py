"""Why the CPU has given up on its APs. A remedy is named only where there is evidence for it."""

from sdr.config import Testbed
from sdr.nodes.cpu.ap_registry import ApRegistry
from sdr.nodes.cpu.event_log import EventLog, listed

_RECENT_S = 0.5


def absence(testbed: Testbed, roster: ApRegistry) -> str:
    """For when fewer than `control.min_aps` are there at the end of the wait."""
    control, absent = testbed.control, roster.absent()
    groups = {
        "join": [ap for ap in absent if ap not in roster.departed],
        "come back": [ap for ap in absent if ap in roster.departed],
    }
    facts = (f"{listed('AP', aps)} did not {verb}" for verb, aps in groups.items() if aps)
    return (
        f"{' and '.join(facts)} within {control.start_wait_s:g} s; start each with "
        "`python -m sdr.run_ap --id N` and the same config, or raise control.start_wait_s"
        + (f", or lower control.min_aps from {control.min_aps}" if roster.members else "")
    )


def obstacle(roster: ApRegistry, journal: EventLog, since_s: float) -> str:
    """For when enough APs are there, but the CPU has tried in vain since `since_s`."""
    members = roster.members.values()
    if deaf := [member.ap for member in members if member.status and not member.lock]:
        if own := journal.trouble(None, journal.time_s - _RECENT_S):
            return f"{listed('AP', deaf)} cannot follow the beacon, and {own}"
        return (
            f"{listed('AP', deaf)} cannot follow the beacon; check the antennas and "
            "radio.clock, raise ota.p_max_dbm, lower a receive gain that clips, or shorten "
            "the frame"
        )
    return f"too few APs could be brought into the sum: {_cause(roster, journal, since_s)}"


def _cause(roster: ApRegistry, journal: EventLog, since_s: float) -> str:
    members = roster.members.values()
    if mute := [member.ap for member in members if member.status is None]:
        return f"{listed('AP', mute)} joined, but answered no order"
    # An AP that has passed its sounding only waits for the others, whatever it met on the way.
    unsounded = [member.ap for member in members if not (member.sounded or member.coherence)]
    for ap in (*(unsounded or roster.members), None):
        if trouble := journal.trouble(ap, since_s):
            return trouble
    if unsounded:
        return f"{listed('AP', unsounded)} could not be sounded"
    return "they are sounded, but do not report what they can send"
