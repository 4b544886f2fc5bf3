"""`airsum report`."""

from pathlib import Path
from typing import Annotated

import typer

from sdr.cli.options import OutOption
from sdr.host.text import printable


def report(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="The folders of runs or sweeps.")
    ],
    out: OutOption = None,
) -> None:
    """Write a run or a sweep as one HTML file, and print its path.

    It is report.html in the run's folder. Several runs give comparison.html in the first one's.
    """
    from airsum.pages.report import write_report

    print(printable(str(write_report(runs, out))))
