"""`python -m sdr.run_ap --id N`"""

from contextlib import suppress
from typing import Annotated

import typer

from sdr.cli.options import (
    ConfigArgument,
    ConfigOption,
    PluginOption,
    SeedOption,
    SetOption,
    one_config,
)
from sdr.errors import InputError
from sdr.host.program import run_command


def _main(
    ap: Annotated[int, typer.Option("--id", metavar="N", help="Which AP this is, from 1.")],
    config: ConfigArgument = None,
    overrides: SetOption = None,
    seed: SeedOption = None,
    plugins: PluginOption = None,
    config_option: ConfigOption = None,
) -> None:
    """Be one AP, for whichever CPU is running, until Ctrl-C."""
    from sdr.cli.node_config import node_config

    testbed = node_config(one_config(config, config_option), overrides, seed, plugins)
    if ap not in testbed.aps.ids:
        raise InputError(
            f"{testbed.name} has no AP {ap}; use an --id from 1 to {testbed.aps.count}, "
            "or raise aps.count for every node"
        )

    from sdr.control.factory import open_link
    from sdr.identity import Node
    from sdr.nodes.air_control import dimensions_of
    from sdr.nodes.calibration_service.ap import serve_ap
    from sdr.payloads.cellfree.payload import CellFree
    from sdr.radio import open_radio

    payload = CellFree(testbed)
    with (
        suppress(KeyboardInterrupt),
        open_link(testbed, dimensions_of(testbed, payload.layout)) as link,
        open_radio(testbed, Node("ap", ap)) as radio,
    ):
        serve_ap(testbed, payload, ap, radio, link)


if __name__ == "__main__":
    run_command(_main, "python -m sdr.run_ap")
