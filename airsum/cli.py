"""The `airsum` command. Each `airsum/commands/NAME.py` gives it the subcommand `NAME`."""

import importlib
import pkgutil
import sys
from typing import Annotated

import typer

from airsum import commands
from sdr.host.program import new_app, numerical, run_app

_WITHOUT_NUMPY = ("init", "keys")


def main() -> None:
    app = new_app(completion=True)
    app.callback(no_args_is_help=True)(_airsum)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    names.sort(key=lambda name: (name != "run", name))
    for name in [name for name in names if [name] == sys.argv[1:2]] or names:
        if command := getattr(importlib.import_module(f"airsum.commands.{name}"), name, None):
            app.command(name)(command if name in _WITHOUT_NUMPY else numerical(command))
    run_app(app, "airsum")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"airsum {version('airsum')}")
        raise typer.Exit


def _airsum(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A testbed for over-the-air fronthaul in cell-free massive MIMO. Start with `airsum run`."""
