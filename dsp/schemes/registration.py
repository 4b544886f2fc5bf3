"""Giving a scheme a name, and making one by its name."""

import inspect
from collections.abc import Callable
from typing import TypeVar

from dsp.registry import SCHEMES, Registered
from dsp.schemes.base import Scheme
from dsp.schemes.checked import CheckedScheme

_Class = TypeVar("_Class", bound=type[Scheme])


def register_scheme(name: str) -> Callable[[_Class], _Class]:
    """A decorator that makes a subclass of `Scheme` the scheme `name`, as in `ota.scheme`."""
    SCHEMES.check_name(name)

    def register(kind: _Class) -> _Class:
        entry = Registered(SCHEMES.kind, name, None, kind)
        if not (isinstance(kind, type) and issubclass(kind, Scheme)):
            raise entry.refuse("must be a subclass of dsp.schemes.Scheme")
        if inspect.isabstract(kind):
            raise entry.refuse(f"must also define {', '.join(sorted(kind.__abstractmethods__))}")
        SCHEMES.add(name, kind, kind)
        return kind

    return register


def make_scheme(name: str, users: int, symbols: int, streams: int) -> Scheme:
    """Make a scheme for blocks of a given size.

    Args:
        name: "paper", "balanced", "robust", "capped", or a name from `register_scheme`.
        users: K, the number of users.
        symbols: T, the symbols that each user sends in a block.
        streams: S, the number of streams on the fronthaul.

    >>> [make_scheme(name, 8, 16, 4).channel_uses for name in ("paper", "balanced", "robust")]
    [41, 41, 48]
    """
    entry = SCHEMES.named(name)
    if entry.is_built_in:
        return entry.item(users, symbols, streams)
    return CheckedScheme(users, symbols, streams, entry)
