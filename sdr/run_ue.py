"""`python -m sdr.run_ue --id N`"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from sdr.cli.options import ConfigOption, SeedOption, SetOption
from sdr.errors import InputError
from sdr.host.program import run_command

_SEND_HELP = "Carry this file to the CPU, and stop when the CPU does. Needs access.code_rate."


def _main(
    user: Annotated[int, typer.Option("--id", metavar="N", help="Which user this is, from 1.")],
    config: ConfigOption = None,
    overrides: SetOption = None,
    seed: SeedOption = None,
    send: Annotated[
        Path | None, typer.Option("--send", metavar="FILE", help=_SEND_HELP, show_default=False)
    ] = None,
) -> None:
    """Be one live user, for whichever CPU is running, until Ctrl-C."""
    from sdr.config import load_config
    from sdr.identity import Node

    testbed, node = load_config(config, overrides or (), seed), Node("ue", user)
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
    from sdr.nodes.ue.node import UserEquipment
    from sdr.payloads.cellfree.file_transfer.outgoing import read_outgoing
    from sdr.payloads.cellfree.payload import CellFree
    from sdr.radio import open_radio

    outgoing = read_outgoing(testbed, send) if send else None
    with (
        suppress(KeyboardInterrupt),
        open_link(testbed, dimensions_of(testbed, CellFree(testbed).layout)) as link,
        open_radio(testbed, node) as radio,
    ):
        UserEquipment(testbed, user, radio, link, outgoing).run()


if __name__ == "__main__":
    run_command(_main, "python -m sdr.run_ue")
