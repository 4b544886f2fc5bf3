"""The order of the checks, and the radio that they are made on."""

from collections.abc import Callable, Iterator

from airsum.doctor import listening, sending
from airsum.doctor.libraries import libraries
from sdr.config import Testbed, override
from sdr.drivers.findings import Finding
from sdr.identity import Node
from sdr.payloads.cellfree.payload import CellFree
from sdr.radio import Radio, open_radio
from sim_backend.air import Air


def _open_alone(testbed: Testbed, node: Node) -> Radio:
    """A simulated radio gets an air of its own, so that none need be running."""
    if testbed.radio_of(node).driver == "sim":
        return Air(testbed).radio(node)
    return open_radio(testbed, node)


def examine(
    testbed: Testbed,
    node: Node,
    transmit: bool,
    opener: Callable[[Testbed, Node], Radio] = _open_alone,
) -> Iterator[Finding]:
    """Each finding as it is made. A fault that rules out further checks is raised."""
    yield from libraries(testbed.radio_of(node).driver)
    layout = CellFree(testbed).layout
    with opener(testbed, node) as radio:
        yield from listening.settings(testbed, radio)
        yield from getattr(radio, "findings", tuple)()
        yield from listening.reception(radio, layout, answers=node.role == "ap")
        if not transmit:
            lead_ms = 1e3 * radio.capabilities.lead_ticks / radio.settings.sample_rate_hz
            remedy = "add --transmit to measure what this host needs"
            yield Finding("lead time", f"{lead_ms:.3g} ms, not tried", "skipped", remedy)
            return
        yield from sending.transmitters(testbed, radio)

    def with_lead(lead_s: float) -> Radio:
        return opener(override(testbed, {f"{node.section}.radio.lead_time_s": lead_s}), node)

    yield sending.lead_time(with_lead, radio.capabilities, layout)
