"""Running routines on a bench of radios, and storing what passes."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

from calibration.measure.protocol import About, Begin, Bench, Done, Failed, Store, name_of
from calibration.routines import power
from calibration.routines.dc_iq import correct_mixers
from calibration.routines.gain import set_gains
from calibration.routines.reciprocity import check_reciprocity
from calibration.routines.survey import Limits, LostRadioError, Survey
from calibration.routines.timing import compare_oscillators, time_latencies
from calibration.routines.verdicts import Verdict

_log = logging.getLogger(__name__)

_Stage = Callable[[Survey], Iterator[Verdict]]
_STAGES: dict[tuple[str, ...], _Stage] = {
    ("gain",): set_gains,
    ("dc", "iq"): correct_mixers,
    ("latency",): time_latencies,
    ("oscillator",): compare_oscillators,
    ("reciprocity",): check_reciprocity,
}


class Session:
    """`radios` are those that take part, and `absent` says why each of the others does not."""

    def __init__(
        self, bench: Bench, radios: Collection[int], absent: Mapping[int, str], limits: Limits
    ) -> None:
        self._survey, self._absent = Survey(bench, limits), dict(absent)
        for radio, reply in sorted(bench.ask(dict.fromkeys(radios, Begin())).items()):
            if not isinstance(reply, About):
                self._absent[radio] = _reason(reply)
                continue
            self._survey.radios[radio], self._survey.powers[radio] = reply, reply.power
            for note in reply.notes:
                _log.warning("%s: %s; it is not used", name_of(radio), note)

    def run(self, routines: Collection[str]) -> Iterator[list[Verdict]]:
        """Run the routines in the order of `ROUTINES`, and yield each one's stored verdicts."""
        for names, stage in _STAGES.items():
            if wanted := [name for name in names if name in routines]:
                verdicts = self._measure(stage, wanted)
                for name in wanted:
                    yield self._store([v for v in verdicts if v.routine == name])

    def send_tone(self, radio: int, seconds: float) -> str:
        """Send a tone for a power meter on the first antenna. Return the problem, or ""."""
        if radio in self._absent:
            return self._absent[radio]
        _log.info(
            "%s sends a tone of about %.0f dBm on antenna 1 for %g s",
            name_of(radio),
            power.tone_dbm(self._survey, radio),
            seconds,
        )
        try:
            power.send_tone(self._survey, radio, seconds)
        except LostRadioError as lost:
            return str(lost)
        return ""

    def take_readings(self, readings_dbm: Mapping[int, float]) -> list[Verdict]:
        """The `power` routine, from what a meter showed of each radio's tone."""
        return self._store(
            [
                Verdict("power", radio, problem=self._absent[radio])
                if radio in self._absent
                else power.take_reading(self._survey, radio, reading_dbm)
                for radio, reading_dbm in readings_dbm.items()
            ]
        )

    def _measure(self, stage: _Stage, names: list[str]) -> list[Verdict]:
        """Run one stage. If an AP stops answering, the stage starts again without it."""
        survey, verdicts = self._survey, None
        while verdicts is None and survey.aps:
            gains_db, powers = survey.gains_db, dict(survey.powers)
            try:
                verdicts = list(stage(survey))
            except LostRadioError as lost:
                self._absent[lost.radio], survey.powers = str(lost), powers
                survey.forget(lost.radio)
                survey.restore_gains(gains_db)
        problems = list(self._absent.items())
        if verdicts is None:
            verdicts, problems = [], [(0, "no AP is there to measure with"), *problems]
        return verdicts + [Verdict(name, r, problem=why) for name in names for r, why in problems]

    def _store(self, verdicts: list[Verdict]) -> list[Verdict]:
        tasks = {v.radio: Store(v.result) for v in verdicts if v.result and not v.problem}
        replies = self._survey.bench.ask(tasks)
        stored = []
        for verdict in sorted(verdicts, key=lambda verdict: verdict.radio):
            if isinstance(reply := replies.get(verdict.radio), Done):
                stored.append(replace(verdict, file=reply.path))
            else:
                problem = verdict.problem or _reason(reply)
                stored.append(replace(verdict, problem=problem, result=None))
        return stored


def _reason(reply: object) -> str:
    return reply.reason if isinstance(reply, Failed) else "its reply does not fit its task"
