"""A config with every key explained, and the manual's page, both made from the models."""

import re
import textwrap
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import yaml
from pydantic.fields import FieldInfo

from sdr.config.dump import plain
from sdr.config.load import load_config, locate
from sdr.config.schema import Key, describe, dotted, fields, inner_section, is_partial, number_text
from sdr.config.section import Section
from sdr.config.sim import Fault
from sdr.config.testbed import Testbed
from sdr.config.yaml import read_text

_NODE_IMPAIRMENTS = ("sim", "nodes", "ID", "impairments")


def commented_config(source: str) -> str:
    """A shipped testbed with its keys explained. One that has such comments is left as it is."""
    lines = read_text(locate(source)).splitlines()
    header = list(takewhile(lambda line: line.startswith("#") or not line, lines))
    if any("#" in line for line in lines[len(header) :]):
        return "\n".join([*lines, ""])
    header += ["#", "# Keys that are commented out show their defaults.", ""]
    return "\n".join([*header, *_section_lines(load_config(source), ()), ""])


def key_tables() -> str:
    """Markdown: a heading and a table for each section."""
    groups: dict[Key, list[str]] = {(): []}
    for key, field in _documented():
        inner, by_id = inner_section(field)
        if inner and len(key) == 1:
            groups[key] = []
            continue
        if inner and not (by_id or is_partial(inner, key) or key == _NODE_IMPAIRMENTS):
            continue
        default = ""
        if not (inner or field.is_required()):
            default = f"`{_inline(field.get_default(call_default_factory=True))}`"
        values = "" if inner else describe(field.annotation, field.metadata)
        cells = (f"`{dotted(key)}`", default, values, _meaning(field))
        row = " | ".join(cell.replace("|", r"\|") for cell in cells)
        groups[key[:1] if len(key) > 1 else ()].append(f"| {row} |")
    lines = []
    for key, rows in groups.items():
        if key:
            lines += [f"### `{key[0]}`", "", _meaning(Testbed.model_fields[str(key[0])]), ""]
        lines += ["| Key | Default | Values | Meaning |", "|---|---|---|---|", *rows, ""]
    return "\n".join(lines)


def _documented() -> Iterator[tuple[Key, FieldInfo]]:
    for key, field in fields(Testbed):
        if key[:-1] != _NODE_IMPAIRMENTS:  # the same keys as for all radios
            yield key, field
        if key == ("sim", "faults"):
            yield from fields(Fault, ("sim", "faults[]"))


def _section_lines(section: Section, key: Key) -> Iterator[str]:
    for name, field in type(section).model_fields.items():
        value, is_set = getattr(section, name), name in section.model_fields_set
        inner, by_id = inner_section(field)
        words = _meaning(field)
        values = "" if inner else describe(field.annotation, field.metadata)
        if re.search(r" \d| or ", values):  # only limits and choices are worth stating
            words += f" ({values})"
        if inner and not key:
            yield ""
        yield from textwrap.wrap(words, 96, initial_indent="# ", subsequent_indent="# ")
        if isinstance(value, Section) and not is_partial(inner, (*key, name)):
            yield f"{name}:"
            yield from (f"  {line}" for line in _section_lines(value, (*key, name)))
            continue
        if by_id and not value and inner and "antennas" in inner.model_fields:
            yield "# For example: {3: {antennas: 4, radio: {tx_gain_db: 50}}}"
        yield f"{'' if is_set else '# '}{name}: {_inline(value, (*key, name))}"


def _meaning(field: FieldInfo) -> str:
    inner, _ = inner_section(field)
    summary = (inner.__doc__ or "").partition("\n\n")[0] if inner else ""
    return " ".join((field.description or summary).split())


def _inline(value: Any, key: Key = ()) -> str:
    if isinstance(value, float):
        return number_text(value)
    text = yaml.safe_dump(
        [plain(value, key)], default_flow_style=True, sort_keys=False, width=2**20
    )
    return text.strip()[1:-1]
