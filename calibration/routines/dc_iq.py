"""The `dc` and `iq` routines, which share their probes.

On a shared reference a transmit image a and a receive image b land on the same frequency, as
`a + b exp(-2j theta)` with theta the phase of the path between the two. Paths have different
phases, so one least-squares fit over all of them tells the two apart. Its covariance says whether
it has.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calibration.measure.iq_imbalance import IqImbalance
from calibration.measure.protocol import Heard, Quiet
from calibration.measure.reception import QUIET_SAMPLES
from calibration.routines.health import faults
from calibration.routines.survey import SAMPLES, Round, Survey
from calibration.routines.verdicts import Reading, Verdict
from calibration.storage.results import MOST_ERROR, Dc, Iq, to_pairs
from dsp.arrays import Complex, Real
from dsp.units import from_db, to_db

_LIMIT_DB = -55.0
_TARGET_DB = -60.0
_VARIANCE_LIMIT_DB = -61.0  # the largest error variance that an estimate may have
_MOST_STEPS = 4
_GROUP_APS = 16
_TEST_LEAK = 0.005
_BLIND = (
    "the receivers take out DC by themselves, which hides its leakage; name the other routines "
    "and leave dc out"
)
_READINGS = {"dc": ("lo_leakage_dbc", "dc_offset_dbfs"), "iq": ("tx_image_dbc", "rx_image_dbc")}


@dataclass(frozen=True)
class _Estimate:
    """The estimate of one kind of error, with its variance. Both are `[antennas]`."""

    values: Complex
    variances: Real

    @property
    def level_db(self) -> float:
        return to_db(float(np.abs(self.values).max()) ** 2)

    @property
    def variance_db(self) -> float:
        return to_db(float(self.variances.max()))


_Errors = dict[str, _Estimate]
"""One radio's estimates, by the name of their reading."""


def correct_mixers(survey: Survey) -> Iterator[Verdict]:
    """Measure, correct and measure again. The corrections of the last round are stored."""
    samples, loopback = 2 * SAMPLES, False
    made = survey.probe(samples)
    left, faulty = _fit(survey, made), faults(made)
    healthy = [radio for radio in survey.radios if radio not in faulty]
    variances_db = [e.variance_db for radio in healthy for e in left[radio].values()]
    if any(variance_db > _VARIANCE_LIMIT_DB - 5 for variance_db in variances_db):
        # Loopback through a radio's own leakage is a last resort, as it may enter by another port.
        samples, loopback = 8 * SAMPLES, True
        made = survey.probe(samples, loopback=True)
        left = _fit(survey, made)
    before, survey.rounds = left, [made]
    blind = _blind_to_leakage(survey, {radio: left[radio] for radio in healthy}, samples, loopback)
    found = {
        radio: {key: np.zeros_like(estimate.values) for key, estimate in errors.items()}
        for radio, errors in left.items()
    }
    for _ in range(_MOST_STEPS):
        for radio, errors in left.items():
            for key, estimate in errors.items():
                total = found[radio][key] + estimate.values
                trusted = (estimate.variances < from_db(-40)) & (np.abs(total) < MOST_ERROR)
                found[radio][key] = np.where(trusted, total, found[radio][key])
        tx = {r: IqImbalance(f["tx_image_dbc"], f["lo_leakage_dbc"]) for r, f in found.items()}
        rx = {r: IqImbalance(f["rx_image_dbc"], f["dc_offset_dbfs"]) for r, f in found.items()}
        survey.rounds.append(made := survey.probe(samples, loopback=loopback, tx=tx, rx=rx))
        left = _fit(survey, made)
        estimates = [estimate for radio in healthy for estimate in left[radio].values()]
        if all(e.level_db < max(_TARGET_DB, e.variance_db + 8) for e in estimates):
            break
    faulty = faults(made) | faulty
    for routine, result in (("dc", Dc), ("iq", Iq)):
        for radio in survey.radios:
            if radio in faulty:
                yield Verdict(routine, radio, problem=faulty[radio])
                continue
            keys = _READINGS[routine]
            yield Verdict(
                routine,
                radio,
                tuple(Reading(k, before[radio][k].level_db, left[radio][k].level_db) for k in keys),
                _problem([left[radio][key] for key in keys])
                or _BLIND * (routine == "dc" and radio in blind),
                result(*(to_pairs(found[radio][key]) for key in keys)),
            )


def _blind_to_leakage(
    survey: Survey, errors: dict[int, _Errors], samples: int, loopback: bool
) -> set[int]:
    """Find radios whose LO leakage cannot be heard: those that show none send a known leak."""
    clean = {r: e["lo_leakage_dbc"].values for r, e in errors.items()}
    clean = {r: values for r, values in clean.items() if np.abs(values).max() < _TEST_LEAK / 5}
    if not clean:
        return set()
    tx = {r: IqImbalance(0 * leaks, np.full_like(leaks, -_TEST_LEAK)) for r, leaks in clean.items()}
    heard = _fit(survey, survey.probe(samples, loopback=loopback, tx=tx))
    changes = {r: heard[r]["lo_leakage_dbc"].values - values for r, values in clean.items()}
    return {r for r, change in changes.items() if np.abs(change / _TEST_LEAK - 1).max() > 0.5}


def _problem(left: list[_Estimate]) -> str:
    if (variance_db := max(estimate.variance_db for estimate in left)) > _VARIANCE_LIMIT_DB:
        floor_db = min(variance_db + _LIMIT_DB - _VARIANCE_LIMIT_DB, 0)
        return (
            "the signals are too weak, or their paths too alike, to measure it below "
            f"{floor_db:.0f} dB; raise the gains or ota.p_max_dbm, or move an antenna"
        )
    if (level_db := max(estimate.level_db for estimate in left)) > _LIMIT_DB:
        return (
            f"{level_db:.0f} dB is left, and the limit is {_LIMIT_DB:.0f}; let the radio warm up, "
            "and keep the room still"
        )
    return ""


def _fit(survey: Survey, made: Round) -> dict[int, _Errors]:
    """Fit the errors in groups of APs, each with the CPU, so that the matrices stay small."""
    errors: dict[int, _Errors] = {}
    aps, heard = survey.aps, made.heard()
    for first in range(0, len(aps), _GROUP_APS):
        group = {r: survey.radios[r].key.antennas for r in (0, *aps[first : first + _GROUP_APS])}
        links = {ends: link for ends, link in heard.items() if group.keys() >= set(ends)}
        for radio, fitted in _fit_group(group, links).items():
            known = errors.setdefault(radio, fitted)
            for key, estimate in fitted.items():
                known[key] = min(known[key], estimate, key=lambda e: e.variance_db)
    for radio, quiet in made.quiet.items():
        antennas = survey.radios[radio].key.antennas
        errors[radio]["dc_offset_dbfs"] = (
            _Estimate(quiet.dc, quiet.noise / QUIET_SAMPLES)
            if isinstance(quiet, Quiet)
            else _Estimate(np.zeros(antennas, complex), np.ones(antennas))
        )
    return errors


def _fit_group(antennas: dict[int, int], links: dict[tuple[int, int], Heard]) -> dict[int, _Errors]:
    total = sum(antennas.values())
    chain_numbers = np.split(np.arange(total), np.cumsum([*antennas.values()]))
    tx = dict(zip(antennas, chain_numbers, strict=False))
    rx = {radio: total + chains for radio, chains in tx.items()}
    leakage = {radio: 2 * total + chains for radio, chains in tx.items()}
    # The identity is a prior: no error exceeds the signal. It keeps unobserved errors finite.
    normal, evidence = np.eye(3 * total, dtype=np.complex128), np.zeros(3 * total, np.complex128)
    for (sender, listener), link in links.items():
        a, b, leaks = tx[sender], rx[listener], leakage[sender]
        normal[a, a] += link.tx_weights.sum(axis=0)
        normal[b, b] += link.rx_weights
        normal[np.ix_(a, b)] += link.overlaps.T
        normal[np.ix_(b, a)] += link.overlaps.conj()
        normal[np.ix_(leaks, leaks)] += link.carrier_gains.conj().T @ link.carrier_gains
        evidence[a] += link.tx_evidence.sum(axis=0)
        evidence[b] += link.rx_evidence
        evidence[leaks] += link.carrier_gains.conj().T @ link.carrier
    covariance: Complex = np.linalg.inv(normal)
    values, variances = covariance @ evidence, np.abs(covariance.diagonal())
    places = {"tx_image_dbc": tx, "rx_image_dbc": rx, "lo_leakage_dbc": leakage}
    return {
        radio: {
            key: _Estimate(values[at[radio]], variances[at[radio]]) for key, at in places.items()
        }
        for radio in antennas
    }
