"""Writing runs and sweeps as one self-contained HTML file."""

import os
from collections.abc import Sequence
from pathlib import Path

from airsum.pages.page import report_page
from airsum.pages.run_content import differences, run_content
from airsum.pages.sweep_content import is_sweep, sweep_content
from sdr.errors import InputError, RunError
from sdr.runs import Run, read_run
from sdr.runs.files import replace_file
from sdr.runs.reader import is_run

_MOST_FOLDERS = 64
_SIGNATURE = b'<meta name="generator" content="airsum">'


def write_report(paths: Sequence[Path], out: Path | None = None) -> Path:
    """Write `report.html` (`comparison.html` for several) to `out`, or to the first folder."""
    if len(paths) > _MOST_FOLDERS:
        raise InputError(
            f"{len(paths)} folders are too many for a page; give up to {_MOST_FOLDERS}"
        )
    found = {_folder(item).resolve(): item for item in map(_open, paths)}
    labelled = list(zip(_labels(list(found)), found.values(), strict=True))
    runs = [(label, item) for label, item in labelled if isinstance(item, Run)]
    sweeps = [(label, item) for label, item in labelled if isinstance(item, Path)]
    content = {
        "runs": [{"label": label, **run_content(run)} for label, run in runs],
        "sweeps": [{"label": label, **sweep_content(folder)} for label, folder in sweeps],
        "differences": differences([run for _, run in runs]),
    }
    name = "report.html" if len(found) == 1 else "comparison.html"
    return _save((out or _folder(labelled[0][1])) / name, report_page(content))


def _open(path: Path) -> Run | Path:
    """A run, or the folder of a sweep."""
    folder = path.parent if os.path.isfile(path) else path  # noqa: PTH113 (for a long name)
    return folder if is_sweep(folder) and not is_run(folder) else read_run(path)


def _folder(item: Run | Path) -> Path:
    return item.path if isinstance(item, Run) else item


def _labels(folders: Sequence[Path]) -> list[str]:
    """Label each folder with the shortest end of its path that tells them all apart."""
    depth = 1
    while len({folder.parts[-depth:] for folder in folders}) < len(folders):
        depth += 1
    return [os.fsencode(Path(*path.parts[-depth:])).decode(errors="replace") for path in folders]


def _save(path: Path, page: bytes) -> Path:
    try:
        if path.exists():
            with path.open("rb") as file:
                if _SIGNATURE not in file.read(4096):
                    raise InputError(f"{path} is in the way; move it, or choose another --out")
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, [page])
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"--out: {path.parent} is not a folder; choose another") from None
    except OSError as error:
        raise RunError(f"{path}: {error.strerror}; choose another --out") from None
    return path
