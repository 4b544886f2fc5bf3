"""The manual: its examples run, its links lead somewhere, and its reference follows the code.

The `sh` and `python` blocks of each page are run in order, in an empty folder. A shell block is
left out if one of its lines begins with a command in `SET_UP`: those need a checkout or change the
computer, and .ci/run and test_install.py cover them.
"""

import contextlib
import importlib
import inspect
import os
import re
import signal
import socket
import subprocess
import sys
import textwrap
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

from docs.api_pages import FOLDER, api_pages
from docs.public_api import public_modules
from tests.sdr.drivers.pluto.bench import needs_libiio
from tests.sdr.drivers.usrp.bench import needs_uhd

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
SET_UP = re.compile(r"^\s*(make|git clone|(\S*python3? -m |\S*/)?pip install|sudo)\b", re.MULTILINE)
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
GENERATED = re.compile(r"<!-- (shipped|keys) -->.*?<!-- end -->", re.DOTALL)
MOST_WORDS = 24_000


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


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


@cache
def anchors(page):
    """As GitHub makes them: a heading's words in lower case, numbered if they repeat."""
    headings = re.findall(r"(?m)^#+ +(.*?) *$", re.sub(r"\]\([^)]*\)", "]", prose(page)))
    counts = Counter(re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings)
    return {f"{name}-{n}" if n else name for name, count in counts.items() for n in range(count)}


def broken_links(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for link in re.findall(r"""(?:\]\(|<img src=")(?!\w+:)([^)"\s]+)""", text):
        name, _, anchor = link.partition("#")
        target = (page.parent / name).resolve() if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def test_links_lead_to_files_and_headings():
    assert [f"{page.name}: {link}" for page in PAGES for link in broken_links(page)] == []


def test_a_broken_link_is_found(tmp_path):
    (tmp_path / "other.md").write_text("# The `sum`, by air\n```sh\n# comment\n```\n")
    good = ["other.md", "other.md#the-sum-by-air", "#own", "#own-1", "https://example.org"]
    bad = ["none.md", "other.md#comment", "other.md#own", "#own-2"]
    page = tmp_path / "page.md"
    page.write_text("# Own\n## Own\n" + " ".join(f"[a]({link})" for link in good + bad))
    assert list(broken_links(page)) == bad


def test_the_manual_keeps_to_its_length():
    """Words are counted as by `wc -w`, without the text that `make docs` writes."""
    pages = {ROOT / "README.md", *ROOT.glob("docs/**/*.md")} - set(api_pages())
    texts = {page.name: GENERATED.sub("", page.read_text(encoding="utf-8")) for page in pages}
    words = {name: len(text.split()) for name, text in sorted(texts.items())}
    assert sum(words.values()) <= MOST_WORDS, words


def test_the_api_reference_is_current():
    pages = [FOLDER.with_suffix(".md"), *FOLDER.glob("*.md")]
    stored, current = {page: page.read_text(encoding="utf-8") for page in pages}, api_pages()
    stale = [page.name for page in stored | current if stored.get(page) != current.get(page)]
    assert stale == [], "run `make docs`"


def public_entries():
    for module in public_modules():
        for entry in module.entries:
            yield module.name, entry


def test_every_public_name_has_a_docstring_that_names_its_parameters():
    lacking = {
        f"{module}.{entry.name}: {each.name}": each.undescribed() or "a docstring"
        for module, entry in public_entries()
        for each in (entry, *(member for member in entry.members if member.kind == "function"))
        if each.undescribed() or not each.doc
    }
    assert lacking == {}


def test_the_reference_gives_the_parameters_that_python_does():
    """The reference is read from the source, and this compares it with the imported objects."""
    for module, entry in public_entries():
        if entry.kind == "function" or entry.parameters:
            signature = inspect.signature(getattr(importlib.import_module(module), entry.name))
            read = [re.match(r"\**(\w*)", each)[1] for each in entry.parameters if each != "*"]
            assert read == list(signature.parameters), f"{module}.{entry.name}"
