"""The arguments and options that commands share, as types for their parameters."""

from pathlib import Path
from typing import Annotated

import typer

_CONFIG_HELP = "A YAML file or a shipped name. Default: $AIRSUM_CONFIG, else sim-b210."

ConfigArgument = Annotated[str | None, typer.Argument(metavar="[CONFIG]", help=_CONFIG_HELP)]
ConfigOption = Annotated[str | None, typer.Option("--config", metavar="CONFIG", help=_CONFIG_HELP)]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the config, as in aps.count=4. Repeats."
    ),
]
SeedOption = Annotated[
    int | None, typer.Option("--seed", metavar="N", help="Replace the config's seed.")
]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Folder for the results.")
]
RecordOption = Annotated[
    bool, typer.Option("--record", help="Keep the CPU's samples too, for `airsum replay`.")
]
MonitorOption = Annotated[
    bool, typer.Option("--monitor", help="Serve a live page of the run, on this host only.")
]
MonitorPortOption = Annotated[
    int | None,
    typer.Option(
        "--monitor-port",
        metavar="N",
        min=0,
        max=65535,
        help="Serve it on this port; 0 takes any free one. Default: 27602.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
FramesOption = Annotated[
    int, typer.Option("--frames", metavar="N", min=1, help="Frames of statistics to run for.")
]
