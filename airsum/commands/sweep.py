"""`airsum sweep`."""

import logging
from typing import Annotated

import typer

from sdr.cli.options import (
    ConfigArgument,
    ConfigOption,
    ErrorsOption,
    JsonOption,
    OutOption,
    OverOption,
    PluginOption,
    SchedulerOption,
    SeedOption,
    SetOption,
    WorkersOption,
    count,
    one_config,
)
from sdr.host.text import print_json


def sweep(
    config: ConfigArgument = None,
    over: OverOption = None,
    blocks: Annotated[
        int, typer.Option(metavar="N", parser=count, help="Fading blocks a point.")
    ] = 10_000,
    errors: ErrorsOption = None,
    overrides: SetOption = None,
    seed: SeedOption = None,
    out: OutOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    json: JsonOption = False,
    baselines: Annotated[
        bool,
        typer.Option(
            "--baselines",
            help="Add three rivals: digital fronthaul, local combining and small cells.",
        ),
    ] = False,
    plugins: PluginOption = None,
    config_option: ConfigOption = None,
) -> None:
    """Run the symbol-level model over a grid of config values.

    Writes CSV, JSON and a plot to --out, by default a folder in ./sweeps. After an interrupt or a
    kill, the same command resumes. Example:

    airsum sweep paper --over access.snr_db=-20:0:5 --over ota.scheme=paper,balanced
    """
    from airsum.sweep import make_grid, run_points
    from sdr.grid.folder import JOURNAL, check_grid_folder, default_folder, save_results
    from sdr.grid.table import print_table
    from sdr.host.plugins import load_plugins
    from sdr.payloads.cellfree.comparison import comparison_notes, uses_feedback

    log = logging.getLogger(__name__)
    config = one_config(config, config_option)
    load_plugins(plugins)
    seeded = [] if seed is None else [f"seed={seed}"]
    points = make_grid(config, over or [], [*(overrides or []), *seeded])
    folder = out or default_folder(points, "sweep", baselines)
    check_grid_folder(folder, points, "sweep")
    journal = folder / JOURNAL
    try:
        rows = run_points(
            points,
            blocks,
            errors=errors,
            workers=workers,
            scheduler=scheduler,
            journal=journal,
            baselines=baselines,
        )
    except KeyboardInterrupt:
        log.info("interrupted; the same command resumes from %s", journal)
        raise
    save_results(folder, points, rows)
    if json:
        print_json(rows)
    else:
        print_table(list(points[0].values), rows)
    for note in dict.fromkeys(note for point in points for note in comparison_notes(point.testbed)):
        log.warning("%s", note)
    if baselines and any(uses_feedback(point.testbed) for point in points):
        log.warning("The rivals have no decision feedback either.")
    log.info("results are in %s", folder)
