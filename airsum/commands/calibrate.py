"""`airsum calibrate`."""

import difflib
import math
import os
import re
from typing import Annotated

import typer

from calibration import ROUTINES
from sdr.cli.options import (
    ConfigOption,
    JsonOption,
    PluginOption,
    SeedOption,
    SetOption,
    one_config,
)
from sdr.errors import InputError
from sdr.nodes import quieten_nodes

_METER = re.compile(r"\s*(?:cpu|ap[ _-]?([0-9]{1,4}))\s*(?:=(.*?)(?:dbm)?\s*)?", re.IGNORECASE)


def calibrate(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CONFIG] [ROUTINE...]",
            help=f"Routines are {', '.join(ROUTINES)}. Default: all that need no meter.",
            show_default=False,
        ),
    ] = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    seed: SeedOption = None,
    meter: Annotated[
        list[str] | None,
        typer.Option(
            "--meter",
            metavar="NODE[=DBM]",
            help="For power: ap3 sends a tone for a power meter, and ap3=-12.5 stores what the "
            "meter showed. Repeats.",
            show_default=False,
        ),
    ] = None,
    lab: Annotated[
        bool,
        typer.Option(
            "--lab", help="Join APs that wait in other processes, as with any real radios."
        ),
    ] = False,
    json: JsonOption = False,
    plugins: PluginOption = None,
) -> None:
    """Measure the radios' errors, and store corrections for later runs. This transmits."""
    from sdr.cli.node_config import node_config
    from sdr.config.load import shipped_names

    routines, config = _sort_names(names or [], config, shipped_names())
    testbed = node_config(config, overrides, seed, plugins)
    meters = _read_meters(meter or [], testbed.aps.count)
    if "power" in routines and not meters:
        raise InputError(
            "the power routine needs a meter's reading: `--meter ap1` sends a tone, and "
            "`--meter ap1=DBM` stores what the meter showed"
        )
    if not (routines or meters):
        routines = list(ROUTINES)

    from airsum.calibration import run_calibration

    quieten_nodes()  # The tables tell the same.
    run_calibration(testbed, set(routines) - {"power"}, meters, lab=lab, json=json)


def _sort_names(
    names: list[str], config: str | None, shipped: list[str]
) -> tuple[list[str], str | None]:
    """The routines, and the config."""
    routines: list[str] = []
    for name in names:
        if (words := name.lower().replace(",", " ").split()) and set(words) <= set(ROUTINES):
            routines += words
            continue
        is_config = name.lower().replace("_", "-") in shipped or os.path.isfile(name)  # noqa: PTH113
        if not (is_config or re.search(r"[./\\~]", name)):
            near = difflib.get_close_matches(name[:60].lower(), [*ROUTINES, *shipped], n=1)
            guess = f" (did you mean {near[0]}?)" if near else ""
            raise InputError(
                f"{name[:60]!r} is no routine or config{guess}; the routines are "
                + ", ".join(ROUTINES)
            )
        config = one_config(config, name)
    return routines, config


def _read_meters(texts: list[str], aps: int) -> dict[int, float | None]:
    """By radio, where the CPU's is 0."""
    meters: dict[int, float | None] = {}
    for text in texts:
        refusal = InputError(
            f"--meter {text[:60]!r}: name cpu or ap1 to ap{aps}, each once, and then any reading "
            "in dBm, as in --meter ap1=-12.5"
        )
        if len(text) > 60 or not (match := _METER.fullmatch(text)):
            raise refusal
        radio = int(match[1] or 0)
        try:
            reading = None if match[2] is None else float(match[2].replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise refusal from None
        if (
            radio in meters
            or (match[1] and not 1 <= radio <= aps)
            or not math.isfinite(reading or 0)
        ):
            raise refusal
        meters[radio] = reading
    return meters
