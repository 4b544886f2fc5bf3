"""Runs the `sh` and `python` blocks of each page, in order, in an empty folder.

A shell block is left out if one of its lines begins with a command in `SET_UP`: those need a
checkout or change the computer, and .ci/run and test_install.py cover them.
"""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tests.sdr.drivers.pluto.bench import needs_libiio
from tests.sdr.drivers.usrp.bench import needs_uhd

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
SET_UP = re.compile(r"^\s*(make|git clone|(\S*python3? -m |\S*/)?pip install|sudo)\b", re.MULTILINE)
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    return [
        (language, textwrap.dedent(code))
        for language, code in FENCE.findall(page.read_text(encoding="utf-8"))
        if language == "python" or (language == "sh" and not SET_UP.search(code))
    ]


def run(command, folder):
    """In a process group of its own, so that what a block leaves in the background ends too."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    log = folder.with_suffix(".log")
    with log.open("w") as output:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | {"PATH": path, "MPLBACKEND": "Agg"},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        assert process.wait() == 0, f"{command[-1]}\n{log.read_text()}"
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def examples():
    for page in filter(blocks, PAGES):
        needs = {"pluto.md": needs_libiio, "bring-up.md": needs_uhd}.get(page.name)
        marks = [pytest.mark.driver, needs] if needs else []
        yield pytest.param(page, id=page.name, marks=marks)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(examples()))
def test_examples_run(page, tmp_path):
    for port in re.findall(r"port: (\d+)", str(blocks(page))):
        socket.create_server(("127.0.0.1", int(port))).close()  # never join another's lab
    folder = tmp_path / "empty"
    folder.mkdir()
    script = ""
    for language, code in blocks(page):
        if language == "sh":
            run(["bash", "-e", "-o", "pipefail", "-c", code], folder)
        else:
            script += code  # a block may use the names of those before it
            run([sys.executable, "-c", script], folder)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", re.sub(r"`[^`\n]*`", "", prose))
    assert [target for target in targets if not (page.parent / target).exists()] == []
