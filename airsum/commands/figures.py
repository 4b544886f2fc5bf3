"""`airsum figures`."""

from pathlib import Path
from typing import Annotated

import typer

from sdr.cli.options import (
    JsonOption,
    OutOption,
    PluginOption,
    SchedulerOption,
    SeedOption,
    SetOption,
    WorkersOption,
)
from sdr.host.text import print_json, printable


def _figure_names(incomplete: str) -> list[str]:
    from airsum.figures.make import NAMES

    return [name for name in NAMES if name.startswith(incomplete)]


def figures(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...", help="Default: all eight.", autocompletion=_figure_names
        ),
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Use the paper's 100,000 blocks a point.")
    ] = False,
    overrides: SetOption = None,
    seed: SeedOption = None,
    out: OutOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    json: JsonOption = False,
    plugins: PluginOption = None,
) -> None:
    """Draw the paper's four figures and four of ours.

    The paper's are nmse-vs-snr, ser-vs-snr, ser-vs-power and coded-ber. Ours are
    schemes-vs-power, schemes-vs-phase-error, ser-vs-aps and channel-uses. Each goes to --out
    (default ./figures) as PNG and PDF, with its data as CSV. After an interrupt, the same command
    resumes.
    """
    from airsum.figures.make import make_figures
    from sdr.host.plugins import load_plugins

    load_plugins(plugins)
    seeded = [] if seed is None else [f"seed={seed}"]
    files = make_figures(
        out or Path("figures"),
        names or (),
        [*(overrides or []), *seeded],
        full=full,
        workers=workers,
        scheduler=scheduler,
    )
    if json:
        print_json(files)
    else:
        print(*(printable(str(paths["png"])) for paths in files.values()), sep="\n")
