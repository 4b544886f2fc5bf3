"""`run.json` and `config.yaml`: what was run, with which software, and how it ended."""

import platform
import uuid
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sdr.config import Testbed, dump_config, override
from sdr.config.algorithms import plugins_of
from sdr.config.radio import is_real
from sdr.errors import InputError
from sdr.host.plugins import fingerprint_of
from sdr.host.text import strict_json
from sdr.identity import CPU
from sdr.payloads.cellfree.channels.inputs import input_contents
from sdr.payloads.cellfree.channels.site import stated_positions_m
from sdr.runs.files import replace_file
from sdr.runs.folder import FORMAT, MANIFEST, VERSION
from sdr.runs.text import RESTORE, read_json

_PACKAGES = ("airsum", "numpy", "scipy", "numba")
_SPARE_BYTES = 8192


def new_manifest(testbed: Testbed, frames: int) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "id": str(uuid.uuid4()),
        "status": "running",
        "name": testbed.name,
        "seed": testbed.seed,
        "simulated": not is_real(testbed.radio_of(CPU)),
        "frames_asked": frames,
        "channel_file": channel_fingerprint(testbed),
        "plugins": {
            plugin.kind: {"name": plugin.name, "checksum": fingerprint_of(plugin)}
            for plugin in plugins_of(testbed)
        },
        "calibration": [],
        "started": utc_now(),
        "versions": {name: version(name) for name in _PACKAGES}
        | {"python": platform.python_version()},
    }


def channel_fingerprint(testbed: Testbed) -> str | None:
    return input_contents(testbed)["access.path"] if testbed.access.source == "file" else None


def resolved_config(testbed: Testbed) -> bytes:
    """The config as YAML, with positions in place of their files, which may change or move."""
    for role in ("ap", "user"):
        if isinstance(getattr(testbed.access, f"{role}_positions_m"), Path):
            places = stated_positions_m(testbed, role)
            assert places is not None
            testbed = override(testbed, {f"access.{role}_positions_m": places.tolist()})
    return dump_config(testbed).encode()


def utc_now() -> str:
    return f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    """While running, pad it with spaces, so that the result still fits if the disk fills up."""
    path = folder / MANIFEST
    content = strict_json(manifest).encode()
    spare = _SPARE_BYTES if manifest["status"] == "running" else 0
    try:
        replace_file(path, [content, b" " * spare, b"\n"])
    except OSError:
        if (size := path.stat().st_size) <= len(content):
            raise
        with path.open("r+b") as file:
            file.write(content.ljust(size - 1) + b"\n")


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    manifest = read_json(path)
    if manifest.get("format") != FORMAT:
        raise InputError(f"{path}: not from airsum; give the folder that a run wrote")
    check_version(path, manifest.get("version"), VERSION)
    if not isinstance(manifest.get("simulated"), bool):
        raise InputError(f"{path}: `simulated` must be true or false; {RESTORE}")
    return manifest


def check_version(path: Path, found: object, known: int) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"{path}: it states no version of its format; {RESTORE}")
    if found > known:
        raise InputError(
            f"{path}: its format is version {found!s:.20}, and this airsum reads up to {known}; "
            "upgrade airsum"
        )
