"""The whole testbed in one process."""

from collections.abc import Callable, Sequence
from pathlib import Path

from sdr.config import Testbed
from sdr.control.base import Hub
from sdr.identity import Node
from sdr.monitoring.health.observer import Health
from sdr.nodes.cpu.pipeline import run_cpu
from sdr.payloads.cellfree.file_transfer.outgoing import read_all_outgoing
from sdr.payloads.cellfree.payload import CellFree
from sdr.radio import Radio
from sdr.results import Observer, Summary
from sim_backend.air import Air
from sim_backend.threads import with_simulated_aps

__all__ = ["simulate"]


def simulate(
    testbed: Testbed,
    frames: int,
    observers: Sequence[Observer] = (),
    *,
    air: Air | None = None,
    open_radio: Callable[[Node], Radio] | None = None,
    send: Sequence[Path | str] = (),
) -> Summary:
    """Run the CPU, every AP and any live users on simulated radios.

    Args:
        testbed: The config, as from `sdr.config.load_config`.
        frames: How many frames of statistics to run.
        observers: Instances of `sdr.results.Observer`, which are given each frame's `Result`.
        air: An `Air` of your own, so that you can tap or disturb it.
        open_radio: A function that opens each node's radio, to put a driver between it and the air.
        send: A file for each of the first live users to send.

    Returns:
        The run's summary.
    """
    judged = [*observers, Health(testbed)]
    return run_nodes(testbed, frames, judged, air=air, open_radio=open_radio, send=send)


def run_nodes(
    testbed: Testbed,
    frames: int,
    observers: Sequence[Observer],
    *,
    air: Air | None = None,
    open_radio: Callable[[Node], Radio] | None = None,
    send: Sequence[Path | str] = (),
    errors: int | None = None,
) -> Summary:
    """`simulate`, for observers of which one gives the verdict."""

    def be_cpu(radio: Radio, hub: Hub) -> Summary:
        return run_cpu(testbed, payload, radio, hub, frames, observers, session=1, errors=errors)

    files = read_all_outgoing(testbed, send)
    payload = CellFree(testbed, shared=True)
    users = {node: files.get(node.id) for node in testbed.live_users}
    return with_simulated_aps(testbed, payload, be_cpu, air=air, open_radio=open_radio, users=users)
