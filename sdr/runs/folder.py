"""The names in a run folder, and the making of a new one."""

import itertools
import re
from datetime import datetime
from pathlib import Path

from sdr.errors import InputError

FORMAT = "airsum-run"
VERSION = 1
"""Goes up when a file or column changes its meaning. Adding one needs no new version."""

MANIFEST = "run.json"
CONFIG = "config.yaml"
FRAMES = "frames.csv"
APS = "aps.csv"
EVENTS = "events.csv"
ALIGNMENTS = "alignments.jsonl"
SAMPLES = "recording.sigmf-data"
SIGMF = "recording.sigmf-meta"
INDEX = "recording.jsonl"
FILES = (FRAMES, APS, EVENTS, ALIGNMENTS, CONFIG, SAMPLES, SIGMF, INDEX, MANIFEST)


def claim_folder(out: Path | None, name: str) -> tuple[Path, list[Path]]:
    """Reserve a folder with an empty manifest. Return it and the folders that were created.

    `out` must be new or empty. By default it lies in `runs`, named by the time and `name`.
    """
    label = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40]
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{label}".rstrip("-")
    defaults = (Path("runs", f"{stem}-{n}" if n > 1 else stem) for n in itertools.count(1))
    for folder in [out] if out else defaults:
        try:
            made = [path for path in (folder, *folder.parents) if not path.exists()]
            if _claim(folder):
                return folder, made
        except OSError as error:
            raise InputError(
                f"{folder}: the run's folder cannot be made ({error.strerror}); "
                "choose another with --out"
            ) from None
    raise InputError(f"--out: {out} already exists and is never overwritten; choose a new folder")


def _claim(folder: Path) -> bool:
    if folder.exists() and not (folder.is_dir() and next(folder.iterdir(), None) is None):
        return False
    folder.mkdir(parents=True, exist_ok=True)
    try:
        (folder / MANIFEST).touch(exist_ok=False)  # of two runs that start at once, one wins
    except FileExistsError:
        return False
    return True
