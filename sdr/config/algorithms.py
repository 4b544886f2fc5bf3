"""The keys that name a scheme or a detector, either of which may be a user's plug-in."""

from collections.abc import Collection, Iterator

from dsp.registry import DETECTORS, SCHEMES, Registered
from sdr.config.checks import Conflict
from sdr.config.dump import value_of
from sdr.config.schema import alternatives, choices
from sdr.config.testbed import Testbed

SCHEME, DETECTOR = "ota.scheme", "receiver.detector"
ALGORITHMS = (SCHEME, DETECTOR)
_REGISTRIES = {SCHEME: SCHEMES, DETECTOR: DETECTORS}


def built_in_names(key: str) -> list[str]:
    """From the config's own model, since the registries need NumPy to fill."""
    section, name = key.split(".")
    field = type(getattr(Testbed(), section)).model_fields[name]
    return choices(alternatives(field.annotation)[0])


_BUILT_IN = {key: built_in_names(key) for key in ALGORITHMS}


def plugins_of(testbed: Testbed, keys: Collection[str] = ALGORITHMS) -> list[Registered]:
    """Those that this testbed names. They must be loaded."""
    return [_REGISTRIES[key].named(name) for key, name in _plugin_names(testbed, keys)]


def missing_plugins(testbed: Testbed, keys: Collection[str]) -> Iterator[Conflict]:
    for key, name in _plugin_names(testbed, keys):
        if name not in (registry := _REGISTRIES[key]):
            *others, last = dict.fromkeys([*_BUILT_IN[key], *registry])
            yield Conflict(
                f"{key} is {name!r}; use {', '.join(others)} or {last}, or load the "
                f"{registry.kind} of that name with --plugin FILE",
                [key],
            )


def _plugin_names(testbed: Testbed, keys: Collection[str]) -> list[tuple[str, str]]:
    named = ((key, str(value_of(testbed, key))) for key in keys)
    return [(key, name) for key, name in named if name not in _BUILT_IN[key]]
