"""From a file or a shipped name, and overrides, to a checked `Testbed`."""

import difflib
import itertools
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

import testbed_configs
from sdr.config.algorithms import ALGORITHMS, missing_plugins
from sdr.config.checks import conflicts
from sdr.config.convert import Converter, Place
from sdr.config.dump import config_data, value_of
from sdr.config.schema import Key, dotted
from sdr.config.testbed import Testbed
from sdr.config.yaml import MAX_DEPTH, NULLS, Value, parse, read_text
from sdr.errors import InputError
from sdr.host.plugins import load_installed

Overrides = Iterable[str] | Mapping[str, object] | None

DEFAULT = "sim-b210"
_SHIPPED = Path(testbed_configs.__file__).parent


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.yaml"))


def load_config(
    source: str | Path | None = None, overrides: Overrides = (), seed: int | None = None
) -> Testbed:
    """Read and check a config.

    Args:
        source: A shipped name or a YAML file. By default it is `$AIRSUM_CONFIG`, or else
            `sim-b210`.
        overrides: Changes to its keys, as `["aps.count=4"]` or `{"aps.count": 4}`.
        seed: Replaces the config's `seed`.

    Raises:
        InputError: The config cannot be used. The message names the line or the override.
    """
    return read_config(source, overrides, seed, needs=ALGORITHMS)


def read_config(
    source: str | Path | None,
    overrides: Overrides = (),
    seed: int | None = None,
    *,
    needs: Collection[str] = (),
) -> Testbed:
    """`load_config`, for a program that runs only the algorithms of the keys that it `needs`.

    The others may name plug-ins that are not loaded.
    """
    if needs:
        load_installed()
    path = locate(source)
    name = path.stem if path.parent == _SHIPPED else str(path)
    converter = Converter(path.absolute().parent)
    data = converter.config(parse(read_text(path), name))
    data.setdefault("name", path.stem[:100])
    changes = _changes(overrides)
    if seed is not None:
        changes.append(_nested("seed", Value("--seed", str(seed))))
    return _build(name, data, converter.places, changes, lambda _: needs)


def override(testbed: Testbed, overrides: Overrides) -> Testbed:
    """Make a checked copy of a config, with some keys changed.

    Args:
        testbed: The config to start from.
        overrides: The changes, as `["aps.count=4"]` or `{"aps.count": 4}`.

    >>> override(Testbed(), ["aps.nodes.3.antennas=4"]).ap_antennas[:4]
    [2, 2, 4, 2]
    """

    def changed(new: Testbed) -> list[str]:
        return [key for key in ALGORITHMS if value_of(new, key) != value_of(testbed, key)]

    load_installed()
    data = config_data(testbed, set_only=True)
    return _build(testbed.name, data, {}, _changes(overrides), changed)


def locate(source: str | Path | None) -> Path:
    """The file that CONFIG names. Shipped names come first; write `./paper` for a local file."""
    origin = ""
    if source is None:
        source, origin = os.environ.get("AIRSUM_CONFIG") or DEFAULT, " (from AIRSUM_CONFIG)"
    names = shipped_names()
    if isinstance(source, str) and (name := source.lower().replace("_", "-")) in names:
        return _SHIPPED / f"{name}.yaml"
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises for an unknown user)
    if not os.path.exists(path):  # noqa: PTH110 (Path's raises for a name that is too long)
        near = difflib.get_close_matches(path.stem, names, n=1)
        guess = f"did you mean {near[0]}? Otherwise " if near else ""
        raise InputError(
            f"{source}{origin}: no such config; {guess}give the path of a YAML file "
            f"(`airsum init` writes one) or one of {', '.join(names)}"
        )
    return path


def _changes(overrides: Overrides) -> list[Value]:
    if isinstance(overrides, Mapping):
        return [_nested(key, _given(value, "override")) for key, value in overrides.items()]
    texts = [overrides] if isinstance(overrides, str) else overrides
    return [_assignment(text) for text in texts or ()]


def _assignment(assignment: str) -> Value:
    if not isinstance(assignment, str):
        raise InputError(f'overrides holds {assignment!r:.60}; give a dict, or texts "KEY=VALUE"')
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals):
        raise InputError(f"--set {assignment[:60]!r}: write KEY=VALUE, as in --set aps.count=4")
    # Only values that start with a bracket or quote are parsed as YAML, so that text such as
    # `ip:pluto.local` and `run #2` is kept as it is.
    if text.startswith(("[", "{", '"', "'")):
        return _nested(key, parse(text, f"--set {key[:60]}", lines=False))
    return _nested(key, Value("--set", None if text.lower() in NULLS else text))


def _given(value: object, where: str) -> Value:
    if isinstance(value, Mapping):
        return Value(where, pairs=[(_given(k, where), _given(v, where)) for k, v in value.items()])
    if isinstance(value, list | tuple):
        return Value(where, items=[_given(item, where) for item in value])
    return Value(where, None if value is None else str(value))


def _nested(key: str, value: Value) -> Value:
    for name in reversed(key.split(".", MAX_DEPTH)):
        value = Value(value.where, pairs=[(Value(value.where, name), value)])
    return value


def _merge(data: dict[Any, Any], changes: dict[Any, Any]) -> None:
    for name, value in changes.items():
        if isinstance(value, dict) and isinstance(data.get(name), dict):
            _merge(data[name], value)
        else:
            data[name] = value


def _build(
    name: str,
    data: dict[str, Any],
    places: dict[Key, Place],
    changes: list[Value],
    needs: Callable[[Testbed], Collection[str]],
) -> Testbed:
    converter = Converter(Path.cwd())
    for change in changes:
        _merge(data, converter.config(change))
    try:
        testbed = Testbed.model_validate(data)
    except ValidationError as error:
        raise _explain(error, name, places | converter.places) from None
    for conflict in itertools.chain(missing_plugins(testbed, needs(testbed)), conflicts(testbed)):
        # Cite an override before the file, since the later change is the likelier cause.
        blamed = (
            place.where
            for layer in (converter.places, places)
            for wanted in conflict.keys
            for key, place in layer.items()
            if dotted(key) == wanted
        )
        raise InputError(f"{next(blamed, name)}: {conflict.message}")
    return testbed


def _explain(error: ValidationError, name: str, places: dict[Key, Place]) -> InputError:
    problem = error.errors()[0]
    key = problem["loc"]
    while key and key not in places:  # pydantic adds a union's member to the location
        key = key[:-1]
    where = places[key].where if key else name
    if problem["type"] in ("value_error", "assertion_error"):
        return InputError(f"{where}: {dotted(key) or 'the config'}: {problem['ctx']['error']}")
    if key == problem["loc"] and problem["type"].startswith(("greater", "less", "string_too_long")):
        place = places[key]
        if any(character.isdigit() for character in place.expected.rpartition("each")[2]):
            return place.refuse(key)
    return InputError(f"{where}: {dotted(problem['loc'])}: {problem['msg'].lower()}")
