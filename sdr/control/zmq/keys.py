"""A testbed's CURVE keys: one pair for its servers, and one for the nodes that connect to them."""

import os
import re
from pathlib import Path

import zmq
from zmq.utils import z85

from sdr.errors import InputError

_HEADER = "airsum-key 1"
_FORMAT = re.compile(_HEADER + r"\s+([0-9a-f]{64})")
_NAMES = ("server.public", "server.secret", "node.public", "node.secret")


def create_keys(folder: Path) -> None:
    """Write new keys. Secrets are readable by their owner alone, and nothing is overwritten."""
    try:
        if any(os.path.lexists(folder / name) for name in _NAMES):
            raise InputError(f"{folder} already holds keys; use those, or name a new folder")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for owner in ("server", "node"):
            secret = os.urandom(32)
            for kind, key, mode in (
                ("public", public_key(secret), 0o644),
                ("secret", secret, 0o600),
            ):
                flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
                with os.fdopen(os.open(folder / f"{owner}.{kind}", flags, mode), "w") as file:
                    file.write(f"{_HEADER}\n{key.hex()}\n")
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; name a folder that you can write") from None


def public_key(secret: bytes) -> bytes:
    return z85.decode(zmq.curve_public(z85.encode(secret)))


def read_key(path: Path) -> bytes:
    remedy = "copy it from the folder that `airsum keys` made, or correct control.keys"
    try:
        with path.open("rb") as file:
            text = file.read(256).decode("utf-8-sig", errors="replace")
        shared = os.name == "posix" and path.stat().st_mode & 0o077
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {remedy}") from None
    if not (found := _FORMAT.fullmatch(text.strip())):
        raise InputError(f"{path} is not a key that this airsum reads; {remedy}")
    if shared and path.suffix == ".secret":
        raise InputError(f"{path} is open to other users; close it with `chmod 600`")
    return bytes.fromhex(found[1])


def authorised_keys(folder: Path) -> set[bytes]:
    """`node.public`, and any further `node*.public` that the lab has put beside it."""
    return {
        read_key(path) for path in list(folder.glob("node*.public")) or [folder / "node.public"]
    }
