"""Loading users' detectors and schemes, and handing them on to workers.

Code is loaded only on the user's say: it is installed with an entry point, or named by `--plugin`.
Nothing here is ever called with text from a config, a run's folder or a control message.
"""

import contextlib
import hashlib
import importlib
import inspect
import logging
import os
import re
import sys
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from dsp.errors import PluginError
from dsp.registry import DETECTORS, SCHEMES, Registered, explain
from sdr.errors import InputError, RunError
from sdr.host.text import decode, read_at_most

_log = logging.getLogger(__name__)

_MOST_BYTES = 4 << 20
_MODULE = re.compile(r"\w+(\.\w+)*")
_REGISTRIES = {registry.kind: registry for registry in (DETECTORS, SCHEMES)}


@dataclass(frozen=True)
class _Source:
    """A file with its text, or else a module and the folder from which it was imported."""

    module: str
    path: str
    text: str | None = None

    def __str__(self) -> str:
        return self.module if self.text is None else self.path


@dataclass(frozen=True)
class Shipment:
    """What a worker needs to have the same plug-in. `source` is None if it cannot."""

    kind: str
    name: str
    fingerprint: str
    source: _Source | None


_sources: dict[Registered, _Source] = {}
_loading = threading.RLock()
_installed_are_loaded = False


def load_plugins(names: Iterable[str | os.PathLike[str]] | None) -> None:
    """Load the installed plug-ins, and then these files or modules."""
    load_installed()
    claimed: dict[tuple[str, str], _Source] = {}
    for source in dict.fromkeys(_locate(os.fspath(name)) for name in names or ()):
        for entry in _load(source):
            if (other := claimed.setdefault((entry.kind, entry.name), source)) != source:
                raise InputError(
                    f"--plugin: both {other} and {source} have a {entry.kind} {entry.name!r}; "
                    "rename one, or leave one out"
                )


def load_installed() -> None:
    """Import every module in the entry-point group `airsum.plugins`, whatever a config names."""
    global _installed_are_loaded
    with _loading:
        if _installed_are_loaded:
            return
        _installed_are_loaded = True
        for point in entry_points(group="airsum.plugins"):
            try:
                _load(_Source(point.module, ""))
            except InputError as error:  # One broken package must not stop every command.
                _log.warning("%s; airsum goes on without that installed plug-in", error)


@cache
def fingerprint_of(entry: Registered) -> str:
    """A hash of the files that loaded and defined it, or else of its own source."""
    source, texts = _sources.get(entry), []
    if source and source.text is not None:
        texts.append(source.text)
    if not (texts and source and source.module == entry.module):
        for part in (sys.modules.get(entry.module), entry.definition):
            with contextlib.suppress(OSError, TypeError):
                texts.append(inspect.getsource(part))  # type: ignore[arg-type]
                break
        else:  # With no source to compare, it must never pass for an earlier one.
            texts.append(os.urandom(16).hex())
    return hashlib.sha256("".join(texts).encode(errors="replace")).hexdigest()[:12]


def shipment_of(entry: Registered) -> Shipment:
    source = _sources.get(entry)
    is_local = "<locals>" in getattr(entry.definition, "__qualname__", "")
    if source is None and entry.module not in ("__main__", "__mp_main__") and not is_local:
        source = _Source(entry.module, "")
    return Shipment(entry.kind, entry.name, fingerprint_of(entry), source)


def receive(shipments: Iterable[Shipment]) -> None:
    """At a worker, load the plug-ins that the user's own process has loaded."""

    def has(shipment: Shipment) -> bool:
        entry = _REGISTRIES[shipment.kind].get(shipment.name)
        return entry is not None and fingerprint_of(entry) == shipment.fingerprint

    with _loading:
        for shipment in shipments:
            if shipment.source and not has(shipment):
                _load(shipment.source)
            if not has(shipment):
                raise RunError(
                    f"a worker has another version of the {shipment.kind} {shipment.name!r}; "
                    "install this one there and restart the worker, or give --plugin its file"
                )


def _locate(name: str) -> _Source:
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's raises for an unknown user)
    if _MODULE.fullmatch(name) and not (name.endswith(".py") or os.path.isfile(path)):  # noqa: PTH113
        return _Source(name, str(Path.cwd()))
    data = read_at_most(path, _MOST_BYTES + 1, "give --plugin a Python file, or a module's name")
    if len(data) > _MOST_BYTES:
        raise InputError(f"--plugin {name} is over {_MOST_BYTES >> 20} MB; give a Python file")
    if path.suffix == ".ipynb":
        raise InputError(
            f"--plugin {name} is a notebook; copy its detector or scheme to a .py file"
        )
    path = path.resolve()
    digest = hashlib.sha256(os.fsencode(path)).hexdigest()[:8]
    return _Source(f"airsum_plugin_{digest}", str(path), decode(data))


def _registered() -> set[Registered]:
    entries = (entry for registry in _REGISTRIES.values() for entry in registry.values())
    return {entry for entry in entries if not entry.is_built_in}


def _load(source: _Source) -> list[Registered]:
    """Run it, and give what it has registered."""
    with _loading:
        before = _registered()
        if source.text is None:
            is_known = source.module in sys.modules
        else:  # What it imports registers only once.
            is_known = any(known.module == source.module for known in _sources.values())
        with _explained(source), DETECTORS.each_name_once(), SCHEMES.each_name_once():
            _execute(source)
        added = sorted(_registered() - before, key=lambda entry: entry.name)
        if not (added or is_known):
            raise InputError(
                f"the plug-in {source} registers nothing; put @register_detector(NAME) from "
                "dsp.detection on a function, or @register_scheme(NAME) from dsp.schemes on a class"
            )
        _sources.update(dict.fromkeys(added, source))
        return added


def _execute(source: _Source) -> None:
    # Its neighbours can be imported, but last, so that none of them hides a package of ours.
    folder = source.path if source.text is None else str(Path(source.path).parent)
    if folder and folder not in sys.path:
        sys.path.append(folder)
    if source.text is None:
        importlib.import_module(source.module)
        return
    module = sys.modules[source.module] = ModuleType(source.module)
    module.__file__ = source.path
    exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))


@contextlib.contextmanager
def _explained(source: _Source) -> Iterator[None]:
    try:
        yield
    except PluginError as error:
        raise InputError(f"the plug-in {source}: {error}") from None
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{source.module}.".startswith(
            f"{error.name}."
        ):
            raise InputError(
                f"the plug-in {source} is not found; give a Python file, or an installed module"
            ) from None
        problem = explain(error, source.module)
        raise InputError(f"the plug-in {source} cannot be loaded: {problem}") from error
