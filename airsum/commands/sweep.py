"""`airsum sweep`."""

import logging
from typing import Annotated

import typer

from sdr.cli.options import ConfigArgument, JsonOption, OutOption, SeedOption, SetOption
from sdr.host.text import print_json

WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. Default: one a core.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
]


def _count(text: str) -> int:
    """A whole number, which may be written 1e5."""
    try:
        if 1 <= float(text) <= 1e15 and float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise typer.BadParameter(f"{text[:40]!r}; use a whole number from 1 to 1e15")


def sweep(
    config: ConfigArgument = None,
    over: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C",
            help="A config key and its values; FIRST:LAST:STEP gives a range. Repeats.",
        ),
    ] = None,
    blocks: Annotated[
        int, typer.Option(metavar="N", parser=_count, help="Fading blocks a point.")
    ] = 10_000,
    errors: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            parser=_count,
            help="Stop a point sooner, at N symbol errors (bit errors on a coded link).",
        ),
    ] = None,
    overrides: SetOption = None,
    seed: SeedOption = None,
    out: OutOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    json: JsonOption = False,
) -> None:
    """Run the symbol-level model over a grid of config values.

    Writes CSV, JSON and a plot to --out, by default a folder in ./sweeps. After an interrupt or a
    kill, the same command resumes. Example:

    airsum sweep paper --over access.snr_db=-20:0:5 --over ota.scheme=paper,balanced
    """
    from airsum.sweep import make_grid, output, run_points
    from sdr.payloads.cellfree.comparison import comparison_notes

    log = logging.getLogger(__name__)
    seeded = [] if seed is None else [f"seed={seed}"]
    points = make_grid(config, over or [], [*(overrides or []), *seeded])
    folder = out or output.default_folder(points)
    output.check_sweep_folder(folder, points)
    journal = folder / output.JOURNAL
    try:
        rows = run_points(
            points, blocks, errors=errors, workers=workers, scheduler=scheduler, journal=journal
        )
    except KeyboardInterrupt:
        log.info("interrupted; the same command resumes from %s", journal)
        raise
    output.save_sweep(folder, points, rows)
    if json:
        print_json(rows)
    else:
        output.print_table(points, rows)
    for note in dict.fromkeys(note for point in points for note in comparison_notes(point.testbed)):
        log.warning("%s", note)
    log.info("results are in %s", folder)
