"""Stored results: a folder for each radio, and in it a file for each routine and setting."""

import contextlib
import hashlib
import json
import os
import re
import secrets
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import astuple, replace

from calibration.storage.results import Finite, Result, routine_of

VERSION = 2
_FORMAT = "airsum-calibration"
_MAX_BYTES = 1 << 18
_CLOCK_SLACK_S = 300
_VERSION_1_GAINS_DB = {"simulated b210": 8.0}
"""In files of version 1, these models took this much more transmit gain for the same output."""
_SETTINGS = {
    "frequency_hz": "frequency",
    "sample_rate_hz": "sample rate",
    "antennas": "number of antennas",
    "tx_gain_db": "transmit gain",
    "rx_gain_db": "receive gain",
    "p_max_dbm": "ota.p_max_dbm",
    "aps": "aps.count",
}


class BadFileError(ValueError):
    """A file that is corrupt, from a later version, or not what its place says."""


class Key(Struct, frozen=True, forbid_unknown_fields=True):
    """The radio and the settings that a result is valid for. None matches any value."""

    model: str
    serial: str
    antennas: int
    frequency_hz: int
    sample_rate_hz: int
    tx_gain_db: Finite
    rx_gain_db: Finite | None
    p_max_dbm: Finite | None
    aps: int | None

    def of(self, routine: str) -> "Key":
        """This key without the settings that the routine's result does not depend on."""
        key = self if routine == "gain" else replace(self, p_max_dbm=None, aps=None)
        return replace(key, rx_gain_db=None) if routine == "power" else key


class Record(Struct, frozen=True, forbid_unknown_fields=True):
    made: Annotated[datetime, Meta(tz=True)]
    key: Key
    result: Result

    @property
    def age_s(self) -> float:
        return (datetime.now(UTC) - self.made).total_seconds()

    @property
    def checksum(self) -> str:
        """A hash of the values, which survives an editor's changes of encoding and layout."""
        text = json.dumps(msgspec.to_builtins(self), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


class Found(Struct, frozen=True):
    path: Path
    record: Record
    stale: str
    """The reason why the file does not apply, or an empty string if it does."""


class Folder:
    def __init__(self, path: Path, max_age_s: float) -> None:
        self.path, self._max_age_s = path, max_age_s

    def find(self, key: Key, routine: str) -> Found | None:
        """The routine's file for these settings, or else this radio's latest for any others."""
        key = key.of(routine)
        path = self._path_of(key, routine)
        if os.path.lexists(path):
            record = _read(path, key, routine)
            if other := _difference(record.key, key):
                raise BadFileError(f"{path}: made for another {other} than its name says")
            return Found(path, record, self._expiry(record) or self._outgrown(path, key, routine))
        if found := self._find_in_version_1(key, routine):
            return found
        others = []
        for sibling in sorted(path.parent.glob(f"{routine}_*.json")):
            with contextlib.suppress(BadFileError):  # reported only when its own settings are used
                record = _read(sibling, key, routine)
                other = _difference(record.key, key) or "file name"
                others.append(Found(sibling, record, f"made for another {other}"))
        return max(others, key=lambda found: found.record.made, default=None)

    def write(self, key: Key, result: Result) -> Path:
        """Replace the file in one step. One that cannot be read is kept, with `.bad` added."""
        routine = routine_of(result)
        record = Record(datetime.now(UTC).replace(microsecond=0), key.of(routine), result)
        record = msgspec.json.decode(msgspec.json.encode(record), type=Record)  # as it will be read
        document = {"format": _FORMAT, "version": VERSION, **msgspec.to_builtins(record)}
        text = json.dumps(document | {"checksum": record.checksum}, indent=2) + "\n"
        path = self._path_of(record.key, routine)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            with draft.open("x", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            try:
                self.find(key, routine)
            except BadFileError:
                path.replace(path.with_name(f"{path.name}.{secrets.token_hex(2)}.bad"))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        return path

    def _outgrown(self, path: Path, key: Key, routine: str) -> str:
        """Version 1 measured another output at this gain, so its power is no longer the radio's."""
        if routine == "power" and key.model in _VERSION_1_GAINS_DB and _parse(path)["version"] == 1:
            return f"made for another {_SETTINGS['tx_gain_db']}"
        return ""

    def _find_in_version_1(self, key: Key, routine: str) -> Found | None:
        if key.model in _VERSION_1_GAINS_DB:
            key = replace(key, tx_gain_db=key.tx_gain_db + _VERSION_1_GAINS_DB[key.model])
            path = self._path_of(key, routine)
            with contextlib.suppress(BadFileError):
                record = _read(path, key, routine, newest=1)
                if record.key == key:
                    return Found(path, record, self._expiry(record))
        return None

    def _path_of(self, key: Key, routine: str) -> Path:
        parts = [
            f"{routine}_{key.frequency_hz / 1e6:.12g}MHz_{key.sample_rate_hz / 1e6:.12g}MSps",
            f"{key.antennas}ant_tx{key.tx_gain_db:g}",
        ]
        if key.rx_gain_db is not None:
            parts.append(f"rx{key.rx_gain_db:g}")
        if key.p_max_dbm is not None:
            parts.append(f"{key.p_max_dbm:g}dBm_{key.aps}aps")
        radio = re.sub(r"[^A-Za-z0-9+-]", "_", key.serial)[:120] or "_"
        return self.path / radio / f"{'_'.join(parts)}.json"

    def _expiry(self, record: Record) -> str:
        if record.age_s < -_CLOCK_SLACK_S:
            return "dated in the future"
        return "older than calibration.max_age_s" if record.age_s > self._max_age_s else ""


def _difference(one: Key, other: Key) -> str:
    differing = [field for field in _SETTINGS if getattr(one, field) != getattr(other, field)]
    return _SETTINGS[differing[0]] if differing else ""


def _read(path: Path, key: Key, routine: str, newest: int = VERSION) -> Record:
    document = _parse(path)
    if not isinstance(document, dict) or document.pop("format", None) != _FORMAT:
        raise BadFileError(f"{path}: corrupt, or no calibration file")
    if (version := document.pop("version", None)) not in range(1, newest + 1):
        raise BadFileError(
            f"{path}: format version {version!r:.20}, where this airsum reads up to {VERSION}"
        )
    checksum = document.pop("checksum", None)
    try:
        record = msgspec.convert(document, Record)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise BadFileError(f"{path}: corrupt ({error!s:.120})") from None
    if checksum != record.checksum:
        raise BadFileError(f"{path}: corrupt or edited (its values do not match its checksum)")
    if (record.key.model, record.key.serial) != (key.model, key.serial):
        raise BadFileError(
            f"{path}: another radio's file ({record.key.model:.60} {record.key.serial:.60}, "
            f"where this is {key.model} {key.serial})"
        )
    if routine_of(record.result) != routine:
        raise BadFileError(f"{path}: holds a result of {routine_of(record.result)}, not {routine}")
    if any(isinstance(v, tuple) and len(v) != record.key.antennas for v in astuple(record.result)):
        raise BadFileError(f"{path}: corrupt (it needs one value for each antenna)")
    return record


def _parse(path: Path) -> Any:
    try:
        if not path.is_file():
            raise BadFileError(f"{path}: not a file")
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise BadFileError(f"{path}: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise BadFileError(f"{path}: corrupt (over {_MAX_BYTES >> 10} kB)")
    try:
        return json.loads(data)  # detects UTF-8, -16 and -32, with or without a byte order mark
    except (ValueError, RecursionError) as error:
        raise BadFileError(f"{path}: corrupt ({error!s:.120})") from None
