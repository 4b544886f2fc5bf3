"""The detectors and schemes by name. Looking a name up never imports anything."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from dsp.errors import PluginError

NAME = re.compile(r"[a-z][a-z0-9_-]{0,39}")
_RESERVED = ("null", "none")  # A config reads these as no value at all.


@dataclass(frozen=True, eq=False)
class Registered:
    kind: str
    name: str
    item: Any
    definition: Any
    """The function or class as its author wrote it."""

    @property
    def module(self) -> str:
        return getattr(self.definition, "__module__", None) or "__main__"

    @property
    def is_built_in(self) -> bool:
        return self.module.startswith("dsp.")

    def refuse(self, problem: str) -> PluginError:
        return PluginError(f"the {self.kind} {self.name!r} {problem}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn whatever the plug-in raises into one message that names it."""
        try:
            yield
        except (PluginError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            raise self.refuse(f"raised {explain(error, self.module)}") from error


class Registry(dict[str, Registered]):
    def __init__(self, kind: str) -> None:
        super().__init__()
        self.kind = kind
        self._claimed: set[str] | None = None

    @contextmanager
    def each_name_once(self) -> Iterator[None]:
        """For the loading of a file, in which a name that comes twice is a slip."""
        outer, self._claimed = self._claimed, set()
        try:
            yield
        finally:
            self._claimed = outer

    def add(self, name: str, item: Any, definition: Any) -> None:
        """A plug-in replaces an earlier one of its name, as when a notebook's cell is run again."""
        if name in self and self[name].is_built_in:
            raise PluginError(f"{name!r} is a built-in {self.kind}; give yours another name")
        if self._claimed is not None:
            if name in self._claimed:
                raise PluginError(f"two {self.kind}s are named {name!r}; rename one")
            self._claimed.add(name)
        self[name] = Registered(self.kind, name, item, definition)

    def check_name(self, name: object) -> None:
        if not (isinstance(name, str) and NAME.fullmatch(name)) or name in _RESERVED:
            raise PluginError(
                f"{name!r:.60} is no name for a {self.kind}; write "
                f'@register_{self.kind}("mine"), with up to 40 small letters, digits, - or _'
            )

    def named(self, name: str) -> Registered:
        if name not in self:
            raise PluginError(f"no {self.kind} {name!r}; choose from {', '.join(self)}")
        return self[name]


DETECTORS, SCHEMES = Registry("detector"), Registry("scheme")


def explain(error: BaseException, module: str) -> str:
    """The error in one line, with the last place in `module` that it passed through."""
    places = [
        f" at {frame.f_code.co_filename}:{line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") == module
    ]
    text = " ".join(str(error).split())[:300]
    return f"{type(error).__name__}{''.join(places[-1:])}{': ' * bool(text)}{text}"
