"""YAML as people save it, read into a bounded tree that remembers its lines.

Scalars stay text. YAML 1.1 would make `1e6` a string, `no` a boolean and `010` eight; the field
that receives a value knows better what it is.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import yaml

from sdr.errors import InputError
from sdr.host.text import decode, read_at_most

MAX_BYTES = 1 << 20
MAX_VALUES = 50_000
MAX_DEPTH = 16
NULLS = ("", "~", "null")

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_UNDECODED = "\ufffd"


@dataclass(frozen=True)
class Value:
    """A scalar's text, a list, or a mapping's pairs. With none of them it is null."""

    where: str
    text: str | None = None
    items: "list[Value] | None" = None
    pairs: "list[tuple[Value, Value]] | None" = None

    @property
    def is_null(self) -> bool:
        return self.text is None and self.items is None and self.pairs is None


def read_text(path: Path) -> str:
    data = read_at_most(path, MAX_BYTES + 1, "give a config file that can be read")
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than a config may be (1 MiB); is it the right file?")
    # Bytes that are not UTF-8 do no harm in a comment; `_Builder` refuses them in a value.
    text = decode(data)
    if not text.strip():
        raise InputError(f"{path}: the file is empty; `airsum init` writes a config to start from")
    return text.replace("\xa0", " ")


def parse(text: str, name: str, *, lines: bool = True) -> Value:
    """The one document in `text`. Errors begin with `name` and, if `lines`, the line."""
    builder = _Builder(name, lines)
    if found := re.search("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff]", text):
        where = builder.where(text.count("\n", 0, found.start()))
        raise InputError(f"{where}: {found[0]!r} is not text; save the config as plain UTF-8")
    # Only tabs indent, so spaces can replace them.
    if not re.search(r"^\t* +[^\s#]", text, re.MULTILINE):
        text = re.sub(r"^\t+", lambda tabs: "  " * len(tabs[0]), text, flags=re.MULTILINE)
    try:
        return builder.document(yaml.parse(text, _LOADER))
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = mark.line if mark else 0
        if error.context_mark and re.search("flow|quoted|simple key", error.context or ""):
            line = error.context_mark.line  # where the unclosed bracket, quote or key began
        remedy = "check the indentation, brackets and quotes, and write `key: value`"
        problem, culprit = error.problem, "".join(text.split("\n")[line : line + 1])
        if re.match(r" *\t", culprit):
            problem, remedy = "a tab", "indent with spaces alone"
        elif culprit.startswith("```"):
            problem, remedy = "a Markdown fence", "remove this line"
        raise InputError(f"{builder.where(line)}: not YAML ({problem}); {remedy}") from None
    except yaml.YAMLError:
        raise InputError(f"{name}: not text; save the config as plain UTF-8") from None


class _Builder:
    """Builds the tree from parser events, so that it can stop as soon as a limit is exceeded."""

    def __init__(self, name: str, lines: bool) -> None:
        self._name = name
        self._lines = lines
        self._anchors: dict[str, tuple[Value, int]] = {}
        self._size = 0

    def where(self, line: int) -> str:
        return f"{self._name}:{line + 1}" if self._lines else self._name

    def document(self, events: Iterator[yaml.Event]) -> Value:
        root = Value(self.where(0))
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, events, 0)
                if not (root.is_null or value.is_null):
                    raise InputError(f"{value.where}: a second YAML document; remove the `---`")
                root = root if value.is_null else value
        return root

    def _value(self, event: yaml.Event, events: Iterator[yaml.Event], depth: int) -> Value:
        assert isinstance(event, yaml.NodeEvent)
        where = self.where(event.start_mark.line if event.start_mark else 0)
        if depth > MAX_DEPTH:
            raise InputError(f"{where}: nested more than {MAX_DEPTH} deep; no key goes so far")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{where}: an alias must follow the whole of its `&anchor`")
            value, size = self._anchors[event.anchor]
            self._grow(size, where)
            return value
        tag = getattr(event, "tag", None)
        if tag and not re.fullmatch("tag:yaml.org,2002:(str|int|float|bool|null|map|seq)", tag):
            raise InputError(f"{where}: a config takes no tags; remove the `!` or quote the text")
        before = self._size
        if isinstance(event, yaml.ScalarEvent):
            self._grow(1 + len(event.value) // 64, where)
            if _UNDECODED in event.value:
                raise InputError(f"{where}: the text is in an unknown encoding; save it as UTF-8")
            null = not event.style and event.value.lower() in NULLS
            value = Value(where, None if null else event.value)
        else:
            self._grow(1, where)
            parts = []
            while not isinstance(inner := next(events), yaml.CollectionEndEvent):
                parts.append(self._value(inner, events, depth + 1))
            if isinstance(event, yaml.SequenceStartEvent):
                value = Value(where, items=parts)
            else:
                value = Value(where, pairs=_merged(list(zip(parts[::2], parts[1::2], strict=True))))
        if event.anchor:
            self._anchors[event.anchor] = value, self._size - before
        return value

    def _grow(self, size: int, where: str) -> None:
        self._size += size
        if self._size > MAX_VALUES:
            raise InputError(
                f"{where}: more than {MAX_VALUES:,} values, counting what aliases repeat; "
                "set only the keys that differ from their defaults"
            )


def _merged(pairs: list[tuple[Value, Value]]) -> list[tuple[Value, Value]]:
    """Apply YAML's `<<: *anchor`, in which a mapping's own keys win."""
    own = [pair for pair in pairs if pair[0].text != "<<"]
    taken = {key.text for key, _ in own}
    for key, value in pairs:
        for source in (value.items or [value]) if key.text == "<<" else []:
            if source.pairs is None:
                raise InputError(f"{key.where}: `<<` takes a mapping, as in `<<: *anchor`")
            own += [pair for pair in source.pairs if pair[0].text not in taken]
            taken |= {name.text for name, _ in source.pairs}
    return own
