"""Saving received files, and describing how much of each arrived."""

import re
from collections.abc import Sequence
from pathlib import Path

from sdr.payloads.cellfree.file_transfer.reassembly import ReceivedFile

FOLDER = "received"
_SHOWN_GAPS = 12


def save_files(folder: Path, files: Sequence[ReceivedFile]) -> None:
    """Save each file as `received/ue1-NAME`, with `.partial` added if it is incomplete."""
    taken: set[str] = set()
    for file in files:
        # The name is untrusted. The prefix keeps it from being a device, option or hidden file.
        label = re.sub(r"[^\w.-]", "_", file.head.name if file.head else "").rstrip(".")
        label = (label or "unnamed") + ("" if file.is_whole() else ".partial")
        name, copies = f"ue{file.user}-{label}", 1
        while name.casefold() in taken:
            copies += 1
            name = f"ue{file.user}-{copies}-{label}"
        taken.add(name.casefold())
        (folder / FOLDER).mkdir(exist_ok=True)
        (folder / FOLDER / name).write_bytes(file.content())
        file.path = f"{FOLDER}/{name}"


def describe(file: ReceivedFile) -> str:
    head, gaps = file.head, file.missing()
    what = f"{head.name} ({head.size:,} bytes)" if head else "a file without its head"
    where = f"; it is in {file.path}" if file.path else ""
    if file.is_whole():
        return f"User {file.user} sent {what}, and it arrived whole{where}"
    if not gaps:
        return f"User {file.user} sent {what}, but it fails its checksum{where}"
    count = sum(last - first + 1 for first, last in gaps)
    named = ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in gaps[:_SHOWN_GAPS])
    named += " and more" * (len(gaps) > _SHOWN_GAPS)
    return (
        f"User {file.user} sent {what}, but {count} of {'' if head else 'at least '}"
        f"{file.packets} packets are missing ({named}){where}"
    )
