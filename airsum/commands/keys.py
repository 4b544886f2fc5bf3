"""`airsum keys`."""

from pathlib import Path
from typing import Annotated

import typer

from sdr.host.text import printable


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
) -> None:
    """Create the keys that nodes on several computers need."""
    from sdr.control.zmq.keys import create_keys

    create_keys(folder)
    print(
        f"Wrote keys to {printable(str(folder))}. Set control.keys to this folder.\n"
        "Copy node.secret and server.public to the other computers; server.secret stays here."
    )
