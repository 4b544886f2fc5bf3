"""`airsum figures`."""

from pathlib import Path
from typing import Annotated

import typer

from airsum.commands.sweep import SchedulerOption, WorkersOption
from sdr.cli.options import JsonOption, OutOption, SeedOption, SetOption
from sdr.host.text import print_json, printable


def figures(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Default: all seven.")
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
) -> None:
    """Draw the paper's four figures and three of ours.

    The paper's are nmse-vs-snr, ser-vs-snr, ser-vs-power and coded-ber. Ours are
    schemes-vs-power, schemes-vs-phase-error and channel-uses. Each goes to --out (default
    ./figures) as PNG and PDF, with its data as CSV. After an interrupt, the same command resumes.
    """
    from airsum.figures.make import make_figures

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
