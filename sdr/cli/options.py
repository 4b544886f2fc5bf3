"""The arguments and options that commands share, as types for their parameters."""

import contextlib
import re
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated

import typer

from sdr.cli.completion import config_keys, config_names
from sdr.errors import InputError
from sdr.host.text import stdout_for_json

_CONFIG_HELP = "A YAML file or a shipped name. Default: $AIRSUM_CONFIG, else sim-b210."
_WHOLE = re.compile(r"\s*[-+]?[\d_]{0,40}\.?\d{0,40}([eE][-+]?\d{1,2})?\s*", re.ASCII)


def whole_number(text: str | int) -> int:
    """It may be written 1e5, as in a config."""
    with contextlib.suppress(InvalidOperation):
        if _WHOLE.fullmatch(str(text)) and (number := Decimal(text)) == int(number):
            return int(number)
    raise typer.BadParameter(f"{str(text)[:40]!r}; use a whole number, as in 1000 or 1e3")


def _json_alone(context: typer.Context, wanted: bool) -> bool:
    """A plug-in may print, too."""
    if wanted and not context.resilient_parsing:
        context.with_resource(stdout_for_json())
    return wanted


def count(text: str | int) -> int:
    if not 1 <= (number := whole_number(text)) <= 10**15:
        raise typer.BadParameter(f"{str(text)[:40]!r}; use a whole number from 1 to 1e15")
    return number


def one_config(first: str | None, second: str | None) -> str | None:
    """Every command takes its config both as an argument and with --config."""
    if None not in (first, second) and first != second:
        raise InputError(f"both {first} and {second} are given as the config; give one")
    return second if first is None else first


ConfigArgument = Annotated[
    str | None, typer.Argument(metavar="[CONFIG]", help=_CONFIG_HELP, autocompletion=config_names)
]
ConfigOption = Annotated[
    str | None,
    typer.Option(
        "--config", metavar="CONFIG", help="The same as CONFIG.", autocompletion=config_names
    ),
]
PluginOption = Annotated[
    list[str] | None,
    typer.Option(
        "--plugin",
        metavar="FILE_OR_MODULE",
        help="Run this Python code first, for its detectors and schemes. Repeats.",
    ),
]
OverOption = Annotated[
    list[str] | None,
    typer.Option(
        "--over",
        metavar="KEY=A,B,C",
        help="A config key and its values; FIRST:LAST:STEP gives a range. Repeats, for a grid.",
        autocompletion=config_keys,
    ),
]
ErrorsOption = Annotated[
    int | None,
    typer.Option(
        "--errors",
        metavar="N",
        parser=count,
        help="Stop a point sooner, at N symbol errors (bit errors on a coded link).",
    ),
]
WorkersOption = Annotated[
    int | None,
    typer.Option(
        "--workers", metavar="N", parser=whole_number, help="Local processes. Default: one a core."
    ),
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the config, as in aps.count=4. Repeats.",
        autocompletion=config_keys,
    ),
]
SeedOption = Annotated[
    int | None,
    typer.Option("--seed", metavar="N", parser=whole_number, help="Replace the config's seed."),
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
JsonOption = Annotated[
    bool,
    typer.Option("--json", callback=_json_alone, help="Print JSON alone on standard output."),
]
FramesOption = Annotated[
    int,
    typer.Option("--frames", metavar="N", parser=count, help="Frames of statistics to run for."),
]
