"""Loading the stored calibration that applies to a radio's current settings."""

from dataclasses import dataclass, field

from msgspec import Struct

from calibration.measure.iq_imbalance import IqImbalance
from calibration.measure.protocol import Text, Transceiver
from calibration.storage.files import BadFileError, Folder
from calibration.storage.results import Dc, Finite, Gain, Iq, Power, Result, from_pairs

_APPLIED = ("gain", "dc", "iq", "power")  # a run measures the rest for itself, at each start


class Standing(Struct, frozen=True):
    """The status of a calibration file that a run has applied, or has skipped as stale."""

    routine: Text
    file: Text
    made: Text
    age_s: Finite
    checksum: Text
    stale: Text


@dataclass
class Stored:
    tx: IqImbalance
    rx: IqImbalance
    backoff_db: float = 0.0
    full_scale_dbm: float | None = None
    standings: list[Standing] = field(default_factory=list)
    bad_files: dict[str, str] = field(default_factory=dict)
    """The error message for each file that could not be read, by routine."""


def take_up(folder: Folder, radio: Transceiver) -> Stored:
    """Set the stored receive gain, and then load the corrections that were made at that gain."""
    antennas = radio.describe().key.antennas
    stored = Stored(IqImbalance.perfect(antennas), IqImbalance.perfect(antennas))
    for routine in _APPLIED:
        try:
            found = folder.find(radio.describe().key, routine)
        except BadFileError as error:
            stored.bad_files[routine] = str(error)
            continue
        if found:
            record = found.record
            made = record.made.isoformat().replace("+00:00", "Z")
            stored.standings.append(
                Standing(routine, str(found.path), made, record.age_s, record.checksum, found.stale)
            )
            if not found.stale:
                _take(record.result, stored, radio)
    return stored


def _take(result: Result, stored: Stored, radio: Transceiver) -> None:
    match result:
        case Gain():
            stored.backoff_db = result.backoff_db
            if not radio.describe().gain_is_given:
                radio.set_rx_gain(result.rx_gain_db)
        case Dc():
            stored.tx.offset[:] = from_pairs(result.lo_leakage)
            stored.rx.offset[:] = from_pairs(result.dc_offset)
        case Iq():
            stored.tx.image[:] = from_pairs(result.tx_image)
            stored.rx.image[:] = from_pairs(result.rx_image)
        case Power():
            stored.full_scale_dbm = result.full_scale_dbm
