"""`python -m sdr.run_ue --id N`"""

from contextlib import suppress
from pathlib import Path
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

_SEND_HELP = "Carry this file to the CPU, and stop when the CPU does. Needs access.code_rate."


def _main(
    user: Annotated[int, typer.Option("--id", metavar="N", help="Which user this is, from 1.")],
    config: ConfigArgument = None,
    overrides: SetOption = None,
    seed: SeedOption = None,
    send: Annotated[
        Path | None, typer.Option("--send", metavar="FILE", help=_SEND_HELP, show_default=False)
    ] = None,
    plugins: PluginOption = None,
    config_option: ConfigOption = None,
) -> None:
    """Be one live user, for whichever CPU is running, until Ctrl-C."""
    from sdr.cli.node_config import node_config
    from sdr.identity import Node

    testbed = node_config(one_config(config, config_option), overrides, seed, plugins)
    node = Node("ue", user)
    if not testbed.live_users:
        raise InputError(
            f"access.source is {testbed.access.source} in {testbed.name}, so its users have no "
            "radios; give every node --set access.source=live"
        )
    if node not in testbed.live_users:
        raise InputError(
            f"{testbed.name} has no user {user}; use an --id from 1 to {testbed.access.users}, "
            "or raise access.users for every node"
        )

    from sdr.control.factory import open_link
    from sdr.nodes.air_control import dimensions_of
    from sdr.nodes.ue.node import serve_user
    from sdr.payloads.cellfree.file_transfer.outgoing import read_outgoing
    from sdr.payloads.cellfree.payload import CellFree
    from sdr.radio import open_radio

    outgoing = read_outgoing(testbed, send) if send else None
    with (
        suppress(KeyboardInterrupt),
        open_link(testbed, dimensions_of(testbed, CellFree(testbed).layout)) as link,
        open_radio(testbed, node) as radio,
    ):
        serve_user(testbed, user, radio, link, outgoing)


if __name__ == "__main__":
    run_command(_main, "python -m sdr.run_ue")
