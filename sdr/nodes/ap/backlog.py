"""Which frames of blocks an AP has heard from users without radios, and has yet to send."""

from sdr.control.messages import MOST_WAITING, UplinkGrant


class HeldBlocks:
    """Grants come ahead of their frames, so what they say of the users counts only later."""

    def __init__(self) -> None:
        self.next_sequence = 0
        """The first that the CPU still needs a report on."""
        self.error_db: float | None = None
        self._held, self._lock = range(0), 0
        self._coming: dict[int, UplinkGrant] = {}

    def announce(self, grant: UplinkGrant) -> None:
        self.next_sequence = max(self.next_sequence, grant.next_sequence)
        self._coming[grant.frame] = grant
        if len(self._coming) > MOST_WAITING:
            del self._coming[min(self._coming)]

    def hear(self, frame: int, lock: int) -> range:
        """The sequences to hold, once this frame's beacon has come and its burst is queued."""
        past = [self._coming.pop(each) for each in sorted(self._coming) if each <= frame]
        if not past:
            return self._held
        grant, held = past[-1], self._held
        sent = grant.next_sequence + grant.waiting
        if lock != self._lock or sent < held.start:
            held = range(sent, sent)  # It was not listening when the earlier ones were sent.
        first = max(held.start, grant.next_sequence)
        self._held, self._lock = range(first, max(held.stop, sent)), lock
        self.error_db = grant.error_db
        return self._held
