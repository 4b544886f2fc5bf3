"""`airsum replay`."""

from pathlib import Path
from typing import Annotated

import typer

from sdr.cli.options import (
    JsonOption,
    OutOption,
    PluginOption,
)


def replay(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run with --record.")],
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change ota.estimator or a key of receiver, as in receiver.detector=ml. Repeats.",
        ),
    ] = None,
    out: OutOption = None,
    json: JsonOption = False,
    plugins: PluginOption = None,
) -> None:
    """Detect and score a recording again.

    The airsum that made the run gives the run's own results, unless --set changes the receiver.
    Only with --out does it write a run folder of its own.
    """
    from sdr.cli.presentation import present
    from sdr.host.plugins import load_plugins
    from sdr.runs.replay import Replay

    load_plugins(plugins)
    again = Replay(run, overrides or ())
    origin = str(again.run.info.get("id"))
    present(again.testbed, again.frames, again, json=json, out=out, replay_of=origin)
