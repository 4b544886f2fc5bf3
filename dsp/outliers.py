"""Telling a reading that interference hit from the usual ones."""

from collections import deque

_KEPT = 9


class UsualLevel:
    """A running median. Bursts hardly move it, but a lasting rise soon becomes the usual.

    >>> usual = UsualLevel()
    >>> [usual.excess(level) for level in (2, 2, 20, 2, 20, 20, 20, 20)]
    [1.0, 1.0, 10.0, 1.0, 10.0, 10.0, 10.0, 1.0]
    """

    def __init__(self, *expected: float) -> None:
        """Without an `expected` level, the first reading is taken as the usual."""
        self._levels = deque(expected, maxlen=_KEPT)

    @property
    def level(self) -> float:
        return sorted(self._levels)[(len(self._levels) - 1) // 2] if self._levels else 0.0

    def excess(self, level: float) -> float:
        """Take a reading, and return it over the usual level before it."""
        usual = self.level
        self._levels.append(level)
        return level / usual if usual > 0 else 1.0
