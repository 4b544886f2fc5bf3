"""How a routine went for one radio."""

from dataclasses import dataclass

from calibration.storage.results import Result


@dataclass(frozen=True)
class Reading:
    """One figure, for the worst antenna, or NaN if it is unknown. `key` ends in the unit."""

    key: str
    before: float
    after: float


@dataclass(frozen=True)
class Verdict:
    routine: str
    radio: int
    readings: tuple[Reading, ...] = ()
    problem: str = ""
    """Why it failed, and what to do. Empty if it passed."""
    result: Result | None = None
    advice: str = ""
    file: str = ""
    """Where the radio's host has stored the result."""
