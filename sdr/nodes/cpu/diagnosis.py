"""Why the CPU has given up on its APs. A remedy is named only where there is evidence for it."""

from sdr.config import Testbed
from sdr.identity import CPU, Node
from sdr.nodes.cpu.ap_registry import ApRegistry
from sdr.nodes.cpu.event_log import EventLog, listed

_RECENT_S = 0.5


def absence(testbed: Testbed, aps: ApRegistry) -> str:
    """For when fewer than `control.min_aps` are there at the end of the wait."""
    control, absent = testbed.control, aps.absent()
    groups = {
        "join": [ap for ap in absent if ap not in aps.departed],
        "come back": [ap for ap in absent if ap in aps.departed],
    }
    facts = (f"{listed('AP', ids)} did not {verb}" for verb, ids in groups.items() if ids)
    return (
        f"{' and '.join(facts)} within {control.start_wait_s:g} s; start each with "
        "`python -m sdr.run_ap --id N` and the same config, or raise control.start_wait_s"
        + (f", or lower control.min_aps from {control.min_aps}" if aps.members else "")
    )


def obstacle(aps: ApRegistry, events: EventLog, since_s: float) -> str:
    """For when enough APs are there, but the CPU has tried in vain since `since_s`."""
    members = aps.members.values()
    if deaf := [member.id for member in members if member.serial and not member.lock]:
        if own := events.trouble(CPU, events.time_s - _RECENT_S):
            return f"{listed('AP', deaf)} cannot follow the beacon, and {own}"
        return (
            f"{listed('AP', deaf)} cannot follow the beacon; check the antennas and "
            "radio.clock, raise ota.p_max_dbm, lower a receive gain that clips, or shorten "
            "the frame"
        )
    return f"too few APs could be brought into the sum: {_cause(aps, events, since_s)}"


def _cause(aps: ApRegistry, events: EventLog, since_s: float) -> str:
    members = aps.members.values()
    if mute := [member.id for member in members if not member.serial]:
        return f"{listed('AP', mute)} joined, but answered no grant"
    # An AP that has passed its sounding only waits for the others, whatever it met on the way.
    unsounded = [member.id for member in members if not (member.sounded or member.coherence)]
    for node in (*(Node("ap", ap) for ap in unsounded or aps.members), CPU):
        if trouble := events.trouble(node, since_s):
            return trouble
    if unsounded:
        return f"{listed('AP', unsounded)} could not be sounded"
    return "they are sounded, but do not report what they can send"
