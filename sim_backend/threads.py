"""Every node in a thread of its own, on one simulated air."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

from sdr.config import Testbed
from sdr.control.base import Hub, Link, LocalHub
from sdr.identity import CPU, Node
from sdr.nodes.calibration_service.ap import serve_ap
from sdr.nodes.ue.node import UserEquipment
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
    opened, hub = open_radio or air.radio, LocalHub()

    def cpu() -> _Outcome:
        with opened(CPU) as radio:
            return be_cpu(radio, hub)

    def ap(node: Node, link: Link) -> None:
        with opened(node) as radio:
            serve_ap(testbed, payload, node.id, radio, link)

    def user(node: Node, link: Link) -> None:
        with opened(node) as radio:
            UserEquipment(testbed, node.id, radio, link, users[node]).run()

    aps = [Node("ap", number) for number in testbed.aps.ids]
    jobs = {node: partial(ap, node, hub.link()) for node in aps}
    jobs |= {node: partial(user, node, hub.link()) for node in users}
    return air.run({CPU: cpu, **jobs})
