"""When a node answers an invitation, and when it stops trying."""

import math
import random

_FREE_ATTEMPTS = 10  # Collisions cost about one node in a thousand this many.
MOST_ATTEMPTS = 20
_LISTENING = 8  # times its patience: how long a node listens for a late answer


class Attempts:
    """A node's requests to one run of a CPU. A recording of a CPU invites, but never answers.

    Times are in frames of the node's own clock.
    """

    def __init__(self) -> None:
        self.answered()

    def answered(self) -> None:
        self._unanswered = 0
        self._rest_from = self._next = -math.inf

    def is_resting(self, now_frames: float) -> bool:
        """Whether it has backed off so far that it had better look for another CPU meanwhile."""
        return self._rest_from < now_frames < self._next

    def try_now(self, now_frames: float, window: int, patience: int, rng: random.Random) -> bool:
        """Whether to answer an invitation that is meant for one in `window` nodes."""
        if now_frames < self._next or rng.random() * window >= 1:
            return False
        self._unanswered += 1
        # The random part keeps two nodes that have collided from doing so again.
        wait = patience * 2 ** max(self._unanswered - _FREE_ATTEMPTS, 0) * (1 + rng.random() / 2)
        self._next = now_frames + wait if self._unanswered < MOST_ATTEMPTS else math.inf
        self._rest_from = now_frames + _LISTENING * patience
        return True
