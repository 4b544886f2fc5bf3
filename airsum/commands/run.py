"""`airsum run`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from sdr.cli.options import (
    ConfigArgument,
    FramesOption,
    JsonOption,
    MonitorOption,
    MonitorPortOption,
    OutOption,
    RecordOption,
    SeedOption,
    SetOption,
)
from sdr.errors import InputError
from sdr.nodes import quieten_nodes


def run(
    config: ConfigArgument = None,
    frames: FramesOption = 100,
    overrides: SetOption = None,
    seed: SeedOption = None,
    out: OutOption = None,
    record: RecordOption = False,
    monitor: MonitorOption = False,
    monitor_port: MonitorPortOption = None,
    processes: Annotated[
        bool, typer.Option("--processes", help="Give each node and the air a process, as in a lab.")
    ] = False,
    send: Annotated[
        list[Path] | None,
        typer.Option(
            "--send",
            metavar="FILE",
            help="A file for the next live user to send, from user 1 on. Repeats.",
            show_default=False,
        ),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Run the whole testbed on simulated radios."""
    from sdr.config import load_config
    from sdr.identity import CPU, Node

    testbed = load_config(config, overrides or (), seed)
    for node in (CPU, *(Node("ap", ap) for ap in testbed.aps.ids), *testbed.live_users):
        if (driver := testbed.radio_of(node).driver) != "sim":
            raise InputError(
                f"radio.driver is {driver!r} for {node}, but `airsum run` only simulates; start "
                "`python -m sdr.run_cpu` and `python -m sdr.run_ap --id N` on the radios' hosts"
            )

    from airsum.first_run import compiling_aside
    from airsum.processes import run_in_processes
    from sdr.cli.presentation import present
    from sdr.payloads.cellfree.file_transfer.outgoing import read_all_outgoing
    from sdr.results import Observer, Summary
    from sim_backend.simulation import run_nodes

    read_all_outgoing(testbed, send := send or [])  # refuses before anything starts
    quieten_nodes()  # The CPU's events tell the same.

    def runner(observers: Sequence[Observer]) -> Summary:
        finish_compiling()
        if processes:
            return run_in_processes(testbed, frames, observers, send=send)
        return run_nodes(testbed, frames, observers, send=send)

    with compiling_aside() as finish_compiling:
        present(testbed, frames, runner, json, out, record, monitor, monitor_port)
