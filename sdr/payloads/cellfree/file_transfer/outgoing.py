"""A file that a user is to send."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sdr.config import Testbed
from sdr.errors import InputError
from sdr.payloads.cellfree.file_transfer.packets import MOST_BYTES


@dataclass(frozen=True)
class OutgoingFile:
    name: str
    content: bytes


def read_all_outgoing(testbed: Testbed, paths: Sequence[Path | str]) -> dict[int, OutgoingFile]:
    """Read one file for each user: the first path is user 1's, and so on."""
    if len(paths) > testbed.access.users:
        raise InputError(
            f"--send names {len(paths)} files, but access.users is {testbed.access.users}; "
            "each user sends one"
        )
    return {user: read_outgoing(testbed, Path(path)) for user, path in enumerate(paths, 1)}


def read_outgoing(testbed: Testbed, path: Path) -> OutgoingFile:
    access = testbed.access
    if access.source != "live":
        raise InputError(
            f"--send needs live users, but access.source is {access.source}; "
            "give every node --set access.source=live"
        )
    if access.code_rate == "none":
        raise InputError(
            "--send needs a coded link, but access.code_rate is none; "
            "give every node --set access.code_rate=1/2"
        )
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a plain file; pack it into one, and send that")
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check --send") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_BYTES >> 20} MiB; split it")
    return OutgoingFile(path.name, content)
