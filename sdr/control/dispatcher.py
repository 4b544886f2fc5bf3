"""Handing each control message to the parts of a node that have asked for its kind."""

from collections import defaultdict
from collections.abc import Callable

from sdr.control.base import Hub, Link


class Dispatcher:
    """The one reader of a hub or a link. A message that has no handler is dropped."""

    def __init__(self, end: Hub | Link) -> None:
        self._end = end
        self._handlers: dict[type, list[Callable[..., None]]] = defaultdict(list)

    def on(self, kind: type, handler: Callable[..., None]) -> None:
        """On a link the handler is given the message, and on a hub the peer and the message."""
        self._handlers[kind].append(handler)

    def dispatch(self) -> None:
        """Hand out all that has arrived, in order. Handlers run in the order they were added."""
        for arrived in self._end.poll():
            arguments = arrived if isinstance(arrived, tuple) else (arrived,)
            for handler in self._handlers[type(arguments[-1])]:
                handler(*arguments)
