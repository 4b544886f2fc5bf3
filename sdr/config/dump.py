"""From a `Testbed` back to plain data and YAML."""

from collections.abc import Iterator
from enum import Enum
from functools import reduce
from pathlib import Path
from typing import Any

import yaml

from sdr.config.schema import Key, is_partial
from sdr.config.section import Section
from sdr.config.testbed import Testbed


def config_data(testbed: Testbed, *, set_only: bool = False) -> dict[str, Any]:
    """Every key's value, fit for JSON. A node's `radio` holds only the keys that it overrides.

    With `set_only`, keys that were left at their defaults are left out everywhere.
    """
    return plain(testbed, (), set_only)


def dump_config(testbed: Testbed) -> str:
    """YAML text that `load_config` reads back as `testbed`, even if defaults change."""
    return yaml.safe_dump(config_data(testbed), sort_keys=False)


def changed_keys(old: Testbed, new: Testbed) -> list[str]:
    """The dotted keys whose values differ."""

    def walk(before: dict[Any, Any], after: dict[Any, Any], prefix: str) -> Iterator[str]:
        for name in before | after:
            first, second = before.get(name), after.get(name)
            if isinstance(first, dict) and isinstance(second, dict):
                yield from walk(first, second, f"{prefix}{name}.")
            elif first != second:
                yield f"{prefix}{name}"

    return list(walk(config_data(old), config_data(new), ""))


def value_of(testbed: Testbed, key: str) -> Any:
    return reduce(getattr, key.split("."), testbed)


def plain(value: object, key: Key, set_only: bool = False) -> Any:
    if isinstance(value, Section):
        sparse = set_only or is_partial(type(value), key)
        value = {name: item for name, item in value if not sparse or name in value.model_fields_set}
    if isinstance(value, dict):
        return {name: plain(item, (*key, name), set_only) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, key, set_only) for item in value]
    if isinstance(value, Enum):
        return value.value
    return str(value) if isinstance(value, Path) else value
