"""The CPU's clock, and the events that wait to be handed on."""

import math

from sdr.results import Aligned, Event

_HOLD_OFF_S = 5.0


class EventLog:
    def __init__(self) -> None:
        self.time_s = 0.0
        """Air time since the first beacon, which the main loop keeps current."""
        self._entries: list[Event | Aligned] = []
        self._raised_s: dict[tuple[str, int | None], float] = {}
        self._troubles: dict[int | None, tuple[float, str]] = {}

    def add(self, entry: Aligned) -> None:
        self._entries.append(entry)

    def note(self, kind: str, ap: int | None, text: str, user: int | None = None) -> None:
        self._entries.append(Event(self.time_s, kind, ap, text, user))

    def alarm(self, kind: str, ap: int | None, text: str) -> None:
        """Warn of something that may keep this AP out of the sum, or every AP if it is None."""
        self._troubles[ap] = self.time_s, text
        self.warn(kind, ap, text)

    def warn(self, kind: str, ap: int | None, text: str) -> None:
        """Note something that may go on and on, but not again for a while."""
        if self.time_s - self._raised_s.get((kind, ap), -math.inf) >= _HOLD_OFF_S:
            self._raised_s[kind, ap] = self.time_s
            self.note(kind, ap, text)

    def trouble(self, ap: int | None, since_s: float) -> str:
        """The latest alarm about this AP, or empty if there has been none since then."""
        time_s, text = self._troubles.get(ap, (-math.inf, ""))
        return text if time_s >= since_s else ""

    def drain(self) -> list[Event | Aligned]:
        entries, self._entries = self._entries, []
        return entries


def listed(noun: str, ids: list[int]) -> str:
    """For an event's text: APs 1, 2, 5."""
    more = f" and {len(ids) - 12} more" if ids[12:] else ""
    return f"{noun}{'s' * (len(ids) > 1)} {', '.join(map(str, ids[:12]))}{more}"
