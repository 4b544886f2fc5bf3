"""The `power` routine: a tone for a power meter, and what the meter's reading says."""

from calibration.measure.protocol import Finish, SendTone
from calibration.routines.survey import Survey
from calibration.routines.verdicts import Reading, Verdict
from calibration.storage.results import Power
from dsp.units import to_db

_PLAUSIBLE_DB = 15.0
_LEAST_PAUSE_S = 0.005


def tone_dbm(survey: Survey, radio: int) -> float:
    """The tone's power according to the driver's nominal full-scale output."""
    about = survey.radios[radio]
    return about.full_scale_dbm + to_db(about.tone_power)


def send_tone(survey: Survey, radio: int, seconds: float) -> None:
    """Send the tone in short bursts, so that it stops soon even if the routine is interrupted."""
    while seconds > 0:
        queued = survey.ask({radio: SendTone()})[radio]
        survey.bench.pause(pause_s := max(queued.starts_in_s, _LEAST_PAUSE_S))
        seconds -= pause_s
    survey.ask({radio: Finish()})


def take_reading(survey: Survey, radio: int, reading_dbm: float) -> Verdict:
    nominal_dbm, expected_dbm = survey.radios[radio].full_scale_dbm, tone_dbm(survey, radio)
    error_db = float(reading_dbm - expected_dbm)
    if abs(error_db) > _PLAUSIBLE_DB:
        problem = (
            f"{reading_dbm:g} dBm is over {_PLAUSIBLE_DB:g} dB from the {expected_dbm:.1f} dBm "
            "expected; measure on antenna 1, and add the loss of cables and attenuators"
        )
        return Verdict("power", radio, problem=problem)
    readings = (Reading("full_scale_dbm", nominal_dbm, nominal_dbm + error_db),)
    return Verdict("power", radio, readings, "", Power(round(nominal_dbm + error_db, 3)))
