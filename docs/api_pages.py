"""The API reference as Markdown: an index, and a page for each package."""

import itertools
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from docs.public_api import Entry, Module, public_modules

FOLDER = Path(__file__).with_name("api")
_MARK = "<!-- `make docs` writes this page from the docstrings. -->"
_WIDTH = 88

_INTRODUCTION = """\
# API reference

These are all the Python names that your programs may rely on. Start with `airsum.run`, which is a
whole simulated run in one call. [Extending](extending.md) has examples, and the
[glossary](glossary.md) defines the terms.

Array shapes are written in brackets, with the letters below. A leading `...` stands for any further
axes, such as one for fading blocks.

| Letter | Counts |
|---|---|
| K | Users |
| L | Access points (APs) |
| N | Antennas at an AP |
| M | Antennas at the central unit (CPU) |
| S | Streams on the fronthaul |
| T | Symbols that a user sends in a block |

In a formula, however, `T` is the Gramian and `t` the matched filter.

The types `Complex`, `Real` and `Integer` are NumPy arrays. A name ends in its unit, such as `_db`,
`_hz`, `_s`, `_m` or `_rad`. A gain or an SNR without a unit is a ratio of powers.

| Module | Names |
|---|---|
"""


@cache
def api_pages() -> dict[Path, str]:
    """The text of each page, by its path."""
    pages = {FOLDER.with_suffix(".md"): _INTRODUCTION + "\n".join(map(_row, public_modules()))}
    for package, modules in itertools.groupby(public_modules(), _package):
        opening = [
            f"# The package `{package}`",
            "The [index](../api.md) lists all names, and explains the shapes and units.",
        ]
        sections = (block for module in modules for block in _module(module))
        pages[FOLDER / f"{package}.md"] = "\n\n".join([*opening, *sections])
    return {path: f"{_MARK}\n\n{text}\n" for path, text in pages.items()}


def _package(module: Module) -> str:
    return module.name.partition(".")[0]


def _row(module: Module) -> str:
    """An anchor is its heading in lower case, without the dots."""
    place = f"{FOLDER.name}/{_package(module)}.md#{module.name.replace('.', '')}"
    links = (f"[`{entry.name}`]({place}{entry.name.lower()})" for entry in module.entries)
    return f"| [`{module.name}`]({place}) | {', '.join(links)} |"


def _module(module: Module) -> Iterator[str]:
    yield f"## `{module.name}`"
    yield from _docstring(module.doc)
    for entry in module.entries:
        yield f"### `{module.name}.{entry.name}`"
        yield from _entry(entry)


def _entry(entry: Entry) -> Iterator[str]:
    yield f"```py\n{_signature(entry)}\n```"
    yield from _docstring(entry.doc)
    if entry.base:
        yield f"It is a subclass of `{entry.base}`."
    owner = entry.name if entry.kind == "class" else entry.type
    if entry.members and entry.kind == "function":
        yield f"The `{owner}` that it returns has these members."
    if values := [each for each in entry.members if each.kind == "value" and each.doc]:
        yield _table("Attribute", [(each.name, each.doc) for each in values])
    for method in entry.members:
        if method.kind == "function":
            yield f"#### `{owner}.{method.name}`"
            yield from _entry(method)


def _signature(entry: Entry) -> str:
    if entry.kind == "value":
        return f"{entry.name} = {entry.value}"
    if entry.kind == "class" and not entry.parameters:
        return f"class {entry.name}"
    start = f"class {entry.name}(" if entry.kind == "class" else f"{entry.name}("
    end = f") -> {entry.type}" if entry.type else ")"
    line = start + ", ".join(entry.parameters) + end
    if len(line) <= _WIDTH:
        return line
    return "\n".join([start, *(f"    {parameter}," for parameter in entry.parameters), end])


def _docstring(text: str) -> Iterator[str]:
    """A paragraph is prose, an example, or a section under `Args:`, `Returns:` or `Raises:`."""
    for paragraph in filter(None, text.split("\n\n")):
        title, _, body = paragraph.partition("\n")
        if paragraph.startswith(">>>"):
            yield f"```pycon\n{paragraph}\n```"
        elif title in ("Args:", "Raises:"):
            items = re.findall(r"(?m)^    (\w+): (.*(?:\n {8}.*)*)", body)
            yield _table("Parameter" if title == "Args:" else "Raises", items)
        elif title == "Returns:":
            yield f"**Returns:** {_one_line(body)}"
        else:
            yield _one_line(paragraph)


def _table(heading: str, rows: list[tuple[str, str]]) -> str:
    cells = ((name, _one_line(text).replace("|", r"\|")) for name, text in rows)
    return "\n".join(
        [f"| {heading} | Meaning |", "|---|---|", *(f"| `{a}` | {b} |" for a, b in cells)]
    )


def _one_line(text: str) -> str:
    return " ".join(text.split())
