"""A run at one moment: what the monitor is sent, and what `views.json` keeps for the report."""

from pathlib import Path
from typing import Annotated, Literal, Protocol

import msgspec
from msgspec import Meta, Struct

from sdr.errors import InputError, refuse_newer
from sdr.results import Event
from sdr.results.records import Verdict
from sdr.runs.files import replace_file
from sdr.runs.text import read_json

VERSION = 1

_FILE = "views.json"
_MOST_BYTES = 4 << 20

Number = float | None  # JSON has null for NaN
Place = tuple[Number, Number]


class ApRow(Struct):
    ap: int
    name: str
    state: str
    limiting: bool
    """Whether this AP has limited the power factor more often than any other."""
    snr_db: Number
    cfo_hz: Number
    phase_error_deg: Number
    """RMS."""
    power_dbm: Number
    clipped: Number
    """The fraction of its transmitted samples that clipped."""
    beacon_clips: bool
    late_bursts: int


class Constellation(Struct):
    iq: bytes
    """I and Q as pairs of int8, scaled so that 127 stands for `Snapshot.reach`."""
    mer_db: Number


class Spectrum(Struct):
    first_hz: float
    step_hz: float
    level_dbfs: list[Number]


class Snapshot(Struct, kw_only=True):
    version: int = VERSION
    name: str
    notes: str
    description: str
    simulated: bool | None = None
    status: Literal["running", "complete", "interrupted"] = "running"
    frames_wanted: int = 0
    figures: dict[str, Number | int | bool] = {}
    verdicts: Annotated[list[Verdict], Meta(min_length=1)]
    error_db: Number = None
    budget_db: dict[str, Number] = {}
    aps: list[ApRow] = []
    events: list[Event] = []
    timeline: dict[str, list[Number]] = {}
    constellations: list[Constellation] = []
    ideal: list[Place] = []
    reach: Annotated[float, Meta(gt=0)] = 1.0
    spectrum: Spectrum | None = None
    aps_m: list[Place] = []
    users_m: list[Place] = []


class Watchable(Protocol):
    """What the monitor shows: a run, or a campaign's present point."""

    def snapshot(self) -> Snapshot: ...


def write_snapshot(folder: Path, snapshot: Snapshot) -> None:
    replace_file(folder / _FILE, [msgspec.json.encode(snapshot)])


def read_snapshot(folder: Path) -> Snapshot | None:
    """The run's saved snapshot, or None if it was killed before it saved one."""
    path = folder / _FILE
    if not path.is_file():
        return None
    remedy = "remove it to get a report without its views"
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is over {_MOST_BYTES >> 20} MB, so no run wrote it; {remedy}")
    content = read_json(path)
    if isinstance(version := content.get("version"), int):
        refuse_newer(f"{path}: version", version, VERSION)
    try:
        return msgspec.convert(content, Snapshot)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"{path}: {error}; {remedy}") from None
