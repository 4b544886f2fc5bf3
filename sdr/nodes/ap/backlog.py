"""Which frames of blocks an AP has heard from users without radios, and may be asked to send."""

from sdr.control.messages import MOST_WAITING, UplinkGrant


class HeldBlocks:
    """Grants come ahead of their frames, so what they say of the users counts only later."""

    def __init__(self, kept: int) -> None:
        self._kept, self._held, self._lock = kept, range(0), 0
        self._coming: dict[int, UplinkGrant] = {}

    def announce(self, grant: UplinkGrant) -> None:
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
        first = max(held.start, grant.next_sequence - self._kept)
        if first > held.stop:
            first = max(first, grant.next_sequence)
        self._held, self._lock = range(first, max(held.stop, sent)), lock
        return self._held
