"""`airsum run`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from sdr.cli.options import (
    ConfigArgument,
    ConfigOption,
    ErrorsOption,
    FramesOption,
    JsonOption,
    MonitorOption,
    MonitorPortOption,
    OutOption,
    OverOption,
    PluginOption,
    RecordOption,
    SchedulerOption,
    SeedOption,
    SetOption,
    WorkersOption,
    one_config,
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
    over: OverOption = None,
    errors: ErrorsOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    plugins: PluginOption = None,
    config_option: ConfigOption = None,
) -> None:
    """Run the whole testbed on simulated radios.

    With --over it runs a campaign: a run at each point of a grid. That writes CSV, JSON and a plot
    to --out, by default a folder in ./campaigns, and the same command resumes it. Example:

    airsum run --over access.snr_db=-10:10:5 --over ota.scheme=robust,capped
    """
    from airsum.simulated import require_simulated
    from sdr.config import load_config
    from sdr.host.plugins import load_plugins

    config = one_config(config, config_option)
    if (workers is not None or scheduler is not None) and (processes or not over):
        raise InputError(
            "--workers and --scheduler share out the points of --over, each in one process; "
            + ("leave them out with --processes" if over else "add --over, or leave them out")
        )
    if over and send:
        raise InputError("--send is for a single run; leave out --over, or --send")
    load_plugins(plugins)
    quieten_nodes()  # The CPU's events tell the same.
    if over:
        from airsum.campaign import run_campaign, run_campaign_in_processes
        from sdr.campaigns.point import Plan
        from sdr.grid.points import grid_points

        points, plan = (
            grid_points(config, over, overrides or (), seed),
            Plan(frames, errors, record),
        )
        if processes:
            own = load_config(config, overrides or (), seed)
            run_campaign_in_processes(
                own, points, plan, out, plugins or (), monitor, monitor_port, json
            )
        else:
            run_campaign(points, plan, out, workers, scheduler, monitor, monitor_port, json)
        return
    testbed = load_config(config, overrides or (), seed)
    require_simulated(testbed)

    from airsum.first_run import compiling_aside
    from airsum.processes import run_in_processes
    from sdr.cli.presentation import present
    from sdr.payloads.cellfree.file_transfer.outgoing import read_all_outgoing
    from sdr.results import Observer, Summary
    from sim_backend.simulation import run_nodes

    read_all_outgoing(testbed, send := send or [])  # refuses before anything starts

    def runner(observers: Sequence[Observer]) -> Summary:
        finish_compiling()
        if processes:
            return run_in_processes(
                testbed, frames, observers, send=send, plugins=plugins or (), errors=errors
            )
        return run_nodes(testbed, frames, observers, send=send, errors=errors)

    with compiling_aside() as finish_compiling:
        present(testbed, frames, runner, json, out, record, monitor, monitor_port)
