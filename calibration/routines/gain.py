"""The `gain` routine: noise floor, receive gain and transmit back-off.

The best receive gain is the lowest at which the noise, referred to the antenna, is within 1 dB of
the least that is possible without clipping. The gain goes below its starting value only to
give headroom.
"""

import math
import statistics
from collections.abc import Iterator

from calibration.measure.protocol import Missed, Quiet
from calibration.routines.health import faults, pair_gains
from calibration.routines.survey import SAMPLES, Round, Survey
from calibration.routines.verdicts import Reading, Verdict
from calibration.storage.results import Gain
from dsp.units import from_db, to_db

_HEADROOM_DB = 15.0  # above the highest mean power, for OFDM's peaks and a little fading
_LEAST_HEADROOM_DB = 9.0
_COARSE_DB, _MOST_COARSE_STEPS = 15.0, 6
_FAINT_DBFS = -45.0
_STEP_DB, _MOST_STEPS = 3.0, 12
_SIGNIFICANT_DB = 1.0


def set_gains(survey: Survey) -> Iterator[Verdict]:
    start_db, start_powers = survey.gains_db, dict(survey.powers)
    survey.powers = {radio: about.power_limit for radio, about in survey.radios.items()}
    first = _probe(survey)
    made = _back_off(survey, _bring_into_range(survey, first))
    headrooms_db, now_db = _headrooms_db(survey, made), survey.gains_db
    ceilings_db = {r: math.floor(now_db[r] + h - _HEADROOM_DB) for r, h in headrooms_db.items()}
    best_db = start_db | _lowest_quiet_gains(survey, ceilings_db, start_db)
    given = {r: start_db[r] for r, about in survey.radios.items() if about.gain_is_given}
    survey.set_gains(best_db | given)

    last = survey.probe(SAMPLES // 2, may_clip=True)
    faulty = faults(last)
    before_db, after_db = _headrooms_db(survey, first), _headrooms_db(survey, last)
    for radio, about in dict(survey.radios).items():
        gain_db, quiet, power = survey.gains_db[radio], last.quiet[radio], survey.powers[radio]
        problem = faulty.get(radio, "")
        if not problem and after_db[radio] < _LEAST_HEADROOM_DB:
            problem = f"a run would clip its receiver, with {after_db[radio]:.0f} dB of headroom"
            problem += "; lower ota.p_max_dbm" * (radio not in given)
        advice = ""
        if radio in given and best_db[radio] != gain_db:
            advice = f"the config sets radio.rx_gain_db to {gain_db:g}; {best_db[radio]:g} is best"
        readings = (
            Reading("rx_gain_db", start_db[radio], gain_db),
            Reading("noise_dbfs", _noise_db(first.quiet[radio]), _noise_db(quiet)),
            Reading("headroom_db", before_db.get(radio, math.nan), after_db.get(radio, math.nan)),
            Reading("backoff_db", -to_db(start_powers[radio]), -to_db(power)),
        )
        if problem or isinstance(quiet, Missed):  # restore the settings that a run would use
            survey.set_gains({radio: start_db[radio]})
            survey.powers[radio] = start_powers[radio]
            yield Verdict("gain", radio, readings, problem, advice=advice)
            continue
        backoff_db = round(-to_db(power), 2) if power < about.power_limit else 0.0
        noise_dbfs = tuple(round(to_db(noise), 2) for noise in quiet.noise.tolist())
        result = Gain(best_db[radio], backoff_db, noise_dbfs)
        yield Verdict("gain", radio, readings, "", result, advice)


def _probe(survey: Survey) -> Round:
    return survey.probe(SAMPLES // 2, neighbours=False, may_clip=True)


def _noise_db(quiet: Quiet | Missed) -> float:
    return to_db(float(quiet.noise.mean())) if isinstance(quiet, Quiet) else math.nan


def _bring_into_range(survey: Survey, made: Round) -> Round:
    """Step the gain down where a receiver clips, and up where quantisation may hide its input."""
    lowered: set[int] = set()
    for _ in range(_MOST_COARSE_STEPS):
        gains_db, headrooms_db = survey.gains_db, _headrooms_db(survey, made)
        clipping = {to for (_, to), link in made.links.items() if link == Missed("clipped")}
        lowered |= clipping
        steps_db = dict.fromkeys(clipping, -_COARSE_DB)
        for radio in survey.radios.keys() - lowered:
            if max(-headrooms_db.get(radio, math.inf), _noise_db(made.quiet[radio])) < _FAINT_DBFS:
                steps_db[radio] = _COARSE_DB
        survey.set_gains({radio: gains_db[radio] + step_db for radio, step_db in steps_db.items()})
        if survey.gains_db == gains_db:
            break
        made = _probe(survey)
    return made


def _back_off(survey: Survey, made: Round) -> Round:
    """Turn each transmitter down for as long as that improves its received SINR."""
    turning = set(survey.radios)
    for _ in range(_MOST_STEPS):
        survey.powers |= {radio: made.powers[radio] / from_db(_STEP_DB) for radio in turning}
        softer = _probe(survey)
        kept = {r for r in turning if _improvement_db(made, softer, r) > _SIGNIFICANT_DB}
        survey.powers |= {radio: made.powers[radio] for radio in turning - kept}
        made.powers |= {radio: softer.powers[radio] for radio in kept}
        made.links |= {ends: link for ends, link in softer.links.items() if ends[0] in kept}
        if not (turning := kept):
            break
    return made


def _improvement_db(louder: Round, softer: Round, sender: int) -> float:
    before, after = (
        {
            ends: to_db(link.signal.sum()) - to_db((link.residual - link.fading).sum())
            for ends, link in made.heard().items()
            if ends[0] == sender
        }
        for made in (louder, softer)
    )
    changes_db = [after[ends] - before[ends] for ends in before if ends in after]
    return statistics.median(changes_db or [0])


def _headrooms_db(survey: Survey, made: Round) -> dict[int, float]:
    """Each radio's headroom over the strongest signal of a run, if it heard any probe."""
    loudest: dict[int, float] = {}
    uplinks = []
    for (sender, listener), link in made.heard().items():
        if 0 in (sender, listener):
            levels = pair_gains(link) * made.powers[sender]
            loudest[listener] = max(loudest.get(listener, 0.0), float(levels.max()))
            if sender:
                uplinks.append(float(levels.mean()))
    if uplinks:  # power control makes every AP arrive at the level of the weakest useful one
        weakest = max(min(uplinks), statistics.median(uplinks) / 10)
        loudest[0] = max(loudest[0], weakest * sum_gain(survey.radios[0].key.aps or 1))
    return {radio: -to_db(level) for radio, level in loudest.items()}


def sum_gain(aps: int) -> int:
    """The power of the APs' sum that a receiver must allow for, relative to one AP's power.

    A few APs dominate each user's statistics and add coherently. The rest add in power.
    """
    return aps * min(aps, 8)


def _lowest_quiet_gains(
    survey: Survey, ceilings_db: dict[int, int], start_db: dict[int, float]
) -> dict[int, float]:
    best_db: dict[int, float] = {}
    least_db: dict[int, float] = {}
    trying: dict[int, float] = dict(ceilings_db)
    for _ in range(_MOST_STEPS):
        survey.set_gains(trying)
        gains_db, quiet, further = survey.gains_db, survey.silence(), {}
        for radio in trying:
            referred_db = _noise_db(quiet[radio]) - gains_db[radio]
            # If the referred noise falls, it has only dropped below the ADC's quantisation step.
            change_db = abs(referred_db - least_db.setdefault(radio, referred_db))
            if radio not in best_db or change_db <= _SIGNIFICANT_DB:
                best_db[radio] = gains_db[radio]
                if gains_db[radio] > start_db[radio]:
                    further[radio] = max(gains_db[radio] - _STEP_DB, start_db[radio])
        if not (trying := further):
            break
    return best_db
