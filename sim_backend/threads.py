"""Every node in a thread of its own, on one simulated air."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import TypeVar

from sdr.config import Testbed
from sdr.control.base import Hub, Link
from sdr.control.factory import open_hub, open_link
from sdr.control.local import LocalHub
from sdr.identity import CPU, Node
from sdr.nodes.air_control import dimensions_of
from sdr.nodes.calibration_service.ap import serve_ap
from sdr.nodes.ue.node import serve_user
from sdr.payloads.base import Payload
from sdr.payloads.cellfree.file_transfer.outgoing import OutgoingFile
from sdr.radio import Radio
from sim_backend.air import Air

_Outcome = TypeVar("_Outcome")


def with_simulated_aps(
    testbed: Testbed,
    payload: Payload,
    be_cpu: Callable[[Radio, Hub], _Outcome],
    *,
    air: Air | None = None,
    open_radio: Callable[[Node], Radio] | None = None,
    users: Mapping[Node, OutgoingFile | None] | None = None,
) -> _Outcome:
    """Call `be_cpu` while every AP, and these live users, wait on its hub."""
    air, users = air or Air(testbed), users or {}
    opened, message_s = open_radio or air.radio, testbed.sim.hosts.message_s
    wired = LocalHub(message_s, lambda: air.time_s)
    dimensions = dimensions_of(testbed, payload.layout)

    def entropy(node: Node) -> bytes:
        """A seed gives the same run, down to who wins random access."""
        return f"{testbed.seed} {node.key}".encode()

    def link_of(node: Node) -> AbstractContextManager[Link]:
        if dimensions:
            return open_link(testbed, dimensions, entropy(node))
        return nullcontext(wired.link())

    def cpu() -> _Outcome:
        end = open_hub(testbed, dimensions, entropy(CPU)) if dimensions else nullcontext(wired)
        with end as hub, opened(CPU) as radio:
            return be_cpu(radio, hub)

    def serve(node: Node, end: AbstractContextManager[Link]) -> None:
        with end as link, opened(node) as radio:
            if node.role == "ap":
                serve_ap(testbed, payload, node.id, radio, link)
            else:
                serve_user(testbed, node.id, radio, link, users[node])

    nodes = [*(Node("ap", ap) for ap in testbed.aps.ids), *users]
    return air.run({CPU: cpu} | {node: partial(serve, node, link_of(node)) for node in nodes})
