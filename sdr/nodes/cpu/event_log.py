"""The CPU's clock, and the events that wait to be handed on."""

import math

from sdr.identity import Node
from sdr.results import Aligned, Event

_HOLD_OFF_S = 5.0


class EventLog:
    def __init__(self) -> None:
        self.time_s = 0.0
        """Air time since the first beacon, which the main loop keeps current."""
        self._entries: list[Event | Aligned] = []
        self._raised_s: dict[tuple[str, Node], float] = {}
        self._troubles: dict[Node, tuple[float, str]] = {}

    def add(self, entry: Aligned) -> None:
        self._entries.append(entry)

    def note(self, kind: str, node: Node, text: str) -> None:
        ap, user = (node.id if node.role == role else None for role in ("ap", "ue"))
        self._entries.append(Event(self.time_s, kind, ap, text, user))

    def warn(self, kind: str, node: Node, text: str) -> None:
        """Note something that may happen in every frame, but only once in a few seconds."""
        if self.time_s - self._raised_s.get((kind, node), -math.inf) >= _HOLD_OFF_S:
            self._raised_s[kind, node] = self.time_s
            self.note(kind, node, text)

    def alarm(self, kind: str, node: Node, text: str) -> None:
        """Warn of something that may keep a node out of the sum, and remember it for `trouble`."""
        self._troubles[node] = self.time_s, text
        self.warn(kind, node, text)

    def trouble(self, node: Node, since_s: float) -> str:
        """The latest alarm about this node, or empty if there has been none since then."""
        time_s, text = self._troubles.get(node, (-math.inf, ""))
        return text if time_s >= since_s else ""

    def drain(self) -> list[Event | Aligned]:
        entries, self._entries = self._entries, []
        return entries


def listed(noun: str, ids: list[int]) -> str:
    """For an event's text: APs 1, 2, 5."""
    more = f" and {len(ids) - 12} more" if ids[12:] else ""
    return f"{noun}{'s' * (len(ids) > 1)} {', '.join(map(str, ids[:12]))}{more}"
