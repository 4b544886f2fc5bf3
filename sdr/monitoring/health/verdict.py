"""Diagnosing a run in plain words from its mean readings. Each rule looks for one fault."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Real
from dsp.capping import cap_for_error
from dsp.units import from_db, to_db
from sdr.config import Testbed
from sdr.identity import CPU, Node
from sdr.monitoring.health.budget import TERMS, Budget
from sdr.monitoring.health.tally import PerAp, PerFrame
from sdr.results.records import ApState, Verdict

HEALTHY = from_db(-20)

_RARELY, _OFTEN = 0.005, 0.1  # fractions of the frames
_HOPELESS = from_db(-3)  # With such an error the beacons are too far apart to measure the motion.
_COSTLY_DB = 10.0
_OFF_REFERENCE_HZ = 30.0
# A run of a hundred frames would see about one error at these rates.
_NEGLIGIBLE_SYMBOLS, _NEGLIGIBLE_CODEWORDS = 1e-6, 1e-4
_CAP_TOLERANCE_DB = 10
_LAYERS_HELP = 0.03  # Under this product of the APs and their error, a layer gains 7 dB or more.
_SPREAD_DB = 6  # A user's SNR over all APs lies about this far above that at its best one.
_MORE_POWER = "raise ota.p_max_dbm and the gains, or move the APs nearer"

_REMEDIES = {
    "phase": "shorten frame.turnaround_s, and share a reference",
    "timing": "check the references, and raise frame.longest_echo_s if echoes are long",
    "leakage": "raise frame.longest_echo_s, or lower ota.streams",
    "clipping": "lower the receive gains, or raise ota.backoff_db",
    "compression": "lower ota.p_max_dbm, or raise ota.backoff_db",
    "interference": "move radio.frequency_hz to a quiet channel, or raise ota.p_max_dbm",
    "images": "run `airsum calibrate CONFIG`",
    "distortion": "look for phase noise, a steady interferer, or echoes past frame.longest_echo_s",
}
_JAMMED = f"interference drowns the beacons, so {_REMEDIES['interference']}"
_OF_COMPRESSION = ("compression", "noise", "distortion", "leakage")
"""The terms that a compressing amplifier, or backing it off, can raise."""
_ABSENCES = {
    "absent": "check its process and its control link",
    "stalled": "check its process and its control link",
    "acquiring": "it cannot follow the beacon, so check its antennas, gain and clock",
    "left out": "its link is too weak, so move it nearer, or raise its tx_gain_db",
}


@dataclass(frozen=True)
class Evidence:
    testbed: Testbed
    aps: PerAp
    frames: PerFrame
    budget: Budget
    states: Sequence[ApState]
    """The current state of each AP."""
    absences: Sequence[ApState]
    """For each AP, the state that best explains why it was last out of the sum."""
    backed_off: Mapping[int, str]
    """APs that made the CPU lower everyone's power, and why: clipping or compression."""
    dropped: str
    """The reason for the most recent dropped frame."""
    cpu_late: bool
    cpu_compresses: bool

    @property
    def error(self) -> str:
        return f"{to_db(self.budget.total):.0f} dB" + " in each layer" * (
            self.testbed.ota.layers > 1
        )


def diagnose(evidence: Evidence) -> list[Verdict]:
    """Every fault found, with causes before their effects, or else one healthy verdict."""
    rules = (
        _absent,
        _uncalibrated,
        _late,
        _clipping,
        _budget,
        _compression,
        _drift,
        _out,
        _dropped,
        _users,
    )
    found: dict[tuple[str, int | None], Verdict] = {}
    for rule in rules:
        for verdict in rule(evidence):
            found.setdefault((verdict.cause, verdict.ap), verdict)
    return list(found.values()) or [_healthy(evidence)]


def _healthy(seen: Evidence) -> Verdict:
    budget, count = seen.budget, len(seen.states)
    if not budget.terms:
        return Verdict("starting", None, "Measuring: no AP has been probed yet.")
    who = "the AP arrives" if count == 1 else f"all {count} APs add up"
    text = f"Healthy: {who} with an error of {seen.error}, "
    if budget.terms["images"] > budget.total / 3:
        text += "much of it IQ images, which `airsum calibrate` corrects."
    else:
        text += f"whose largest part is {TERMS[budget.largest]}."
    if seen.frames.interfered > _RARELY:
        text += f" Interference hits {_percent(seen.frames.interfered)} of the symbols."
    return Verdict("healthy", None, text)


def _absent(seen: Evidence) -> Iterator[Verdict]:
    if gone := [ap for ap, state in enumerate(seen.states, 1) if state in ("absent", "stalled")]:
        verb, process = ("is", "its process") if len(gone) == 1 else ("are", "their processes")
        text = f"{named(gone)} {verb} not answering; check {process} and the control link."
        yield Verdict("missing", gone[0], text)


def _uncalibrated(seen: Evidence) -> Iterator[Verdict]:
    if not seen.testbed.calibration.reciprocity and seen.budget.total > HEALTHY:
        text = f"Not calibrated: the APs do not add up, and the error is {seen.error}; "
        yield Verdict("calibration", None, text + "set calibration.reciprocity to true.")


def _late(seen: Evidence) -> Iterator[Verdict]:
    if late := _above(seen.aps.late, _RARELY):
        text = (
            f"Late bursts: {named(late)} came late in {_percent(seen.aps.late[late[0] - 1])} of "
            "the frames; raise frame.turnaround_s, or unload the host."
        )
        yield Verdict("late", _single_cause(late, seen), text)
    elif seen.cpu_late:
        remedy = "raise control.latency_s, or unload its host"
        yield Verdict("late", None, f"Late beacons: the CPU is falling behind; {remedy}.")


def _clipping(seen: Evidence) -> Iterator[Verdict]:
    if seen.frames.clips > _OFTEN:
        text = "Clipping: the sum overloads the CPU's receiver; lower cpu.radio.rx_gain_db."
        yield Verdict("clipping", None, text)
    sending = _above(seen.aps.clips, _OFTEN)
    if not sending and seen.budget.terms and seen.budget.largest == "noise":
        # Backing off ends the clipping but lowers the SNR, so here the noise is due to clipping.
        limiting, unhealthy = _above(seen.aps.limiting, 0.5), seen.budget.total > HEALTHY
        sending = [ap for ap in _backed_off(seen, "clipping") if unhealthy or ap in limiting]
    if sending:
        text = (
            f"Clipping: bursts of {named(sending)} reach full scale, so all APs back off; "
            "raise ota.backoff_db, or the tx_gain_db there."
        )
        yield Verdict("clipping", _single_cause(sending, seen), text)
    if overloaded := _above(seen.aps.beacon_clips, _OFTEN):
        text = f"Clipping: the beacon overloads {named(overloaded)}; lower the rx_gain_db there."
        yield Verdict("clipping", _single_cause(overloaded, seen), text)


def _compression(seen: Evidence) -> Iterator[Verdict]:
    """Backing off cures it, but then the testbed no longer sends the power that was asked for."""
    if aps := _backed_off(seen, "compression"):
        verb = "amplifiers of {} compress" if aps[1:] else "amplifier of {} compresses"
        text = (
            f"Compression: the {verb.format(named(aps))}, so the sum is turned down, and the error "
            f"is {seen.error}; {_REMEDIES['compression']}."
        )
        yield Verdict("compression", _single_cause(aps, seen), text)
    elif seen.cpu_compresses:
        text = "Compression: the amplifier of the CPU compresses, so its beacon is turned down; "
        yield Verdict("compression", None, f"{text}{_REMEDIES['compression']}.")


def _backed_off(seen: Evidence, cause: str) -> list[int]:
    return sorted(ap for ap, why in seen.backed_off.items() if why == cause)


def _budget(seen: Evidence) -> Iterator[Verdict]:
    budget = seen.budget
    if budget.total <= HEALTHY or not seen.testbed.calibration.reciprocity:
        return
    term = budget.largest
    head, ap = f"Limited by {TERMS[term]}: the error is {seen.error}", budget.culprits.get(term)
    overdriven = any(_clipping(seen)) or (
        term in _OF_COMPRESSION and _backed_off(seen, "compression")
    )
    if overdriven or (ap and seen.states[ap - 1] in _ABSENCES):
        return  # the error results from the overdrive or absence, which another rule reports
    if term == "noise":
        yield _noise(seen, head)
    elif term == "motion":
        yield Verdict(term, ap, f"{head}, as {_motion(seen, ap)}; {_remedy(seen, term)}.")
    elif term == "interference":
        hits = f"which hits {_percent(seen.frames.interfered)} of the symbols"
        yield Verdict(
            term,
            None,
            f"Limited by interference, {hits}: the error is {seen.error}; {_remedy(seen, term)}.",
        )
    elif term == "phase" and ap:
        degrees = math.degrees(math.sqrt(seen.aps.phase_squared[ap - 1]))
        text = (
            f"AP {ap} drifts: its phase is off by {degrees:.0f}° RMS, and the error is "
            f"{seen.error}; check its reference."
        )
        yield Verdict("drift", ap, text)
    else:
        source = f", mostly from AP {ap}" if ap else ""
        yield Verdict(term, ap, f"{head}{source}; {_REMEDIES[term]}.")


def _motion(seen: Evidence, ap: int | None) -> str:
    doppler_hz = seen.aps.doppler_hz[ap - 1] if ap else np.nanmean(seen.aps.doppler_hz)
    whose = f"the channel of AP {ap} has" if ap else "the channels have"
    aliased = " or more" * (seen.budget.total > _HOPELESS)
    return f"{whose} a Doppler spread of {doppler_hz:.1f} Hz RMS{aliased}"


def _remedy(seen: Evidence, term: str) -> str:
    if term != "motion":
        return _REMEDIES[term]
    if not seen.testbed.ota.prediction:
        return "set ota.prediction to true"
    return (
        "shorten the frame with a lower frame.data_symbols or a higher radio.sample_rate_hz, "
        "shorten frame.turnaround_s, or keep people away from the antennas"
    )


def _noise(seen: Evidence, head: str) -> Verdict:
    ap = int(np.nan_to_num(seen.aps.limiting).argmax()) + 1
    others = np.delete(seen.aps.cost_db, ap - 1)
    others = others[~np.isnan(others)]
    if others.size and (excess_db := seen.aps.cost_db[ap - 1] - np.median(others)) > _COSTLY_DB:
        text = (
            f"{head}, as the link of AP {ap} is {excess_db:.0f} dB weaker than the rest and sets "
            "everyone's power; move it nearer, or raise its tx_gain_db."
        )
        return Verdict("noise", ap, text)
    return Verdict("noise", None, f"{head}, as the power is too low; {_MORE_POWER}.")


def _drift(seen: Evidence) -> Iterator[Verdict]:
    """Report phase drift even while the CPU's phase corrections still keep up with it."""
    if seen.budget.total > HEALTHY and seen.budget.largest != "phase":
        return  # the phase corrections are too noisy to show a drift
    drifting, count = _above(seen.aps.drifting, 2 * _OFTEN), len(seen.states)
    rates = np.degrees(seen.aps.drift_rad_s[np.array(drifting, int) - 1])
    if drifting and _single_cause(drifting, seen):
        text = f"{named(drifting)} {'drift' if drifting[1:] else 'drifts'}: the phase turns by "
        text += f"{abs(rates[0]):.0f}° a second on average; check the reference there."
        yield Verdict("drift", drifting[0], text)
    elif len(drifting) == count and np.ptp(rates) < abs(rates.mean()):
        text = f"All APs drift alike, by {abs(rates.mean()):.0f}° a second; "
        yield Verdict("drift", None, text + "check the CPU's reference.")
    testbed = seen.testbed
    for ap in _above(np.abs(seen.aps.cfo_hz), _OFF_REFERENCE_HZ):
        if all(testbed.radio_of(node).clock == "external" for node in (CPU, Node("ap", ap))):
            text = f"AP {ap} drifts: its carrier is {abs(seen.aps.cfo_hz[ap - 1]):.0f} Hz from the "
            text += "CPU's, which shares its reference; check the cables."
            yield Verdict("drift", ap, text)
            return


def _is_jammed(seen: Evidence, ap: int | None = None) -> bool:
    """Whether bursts are common enough to explain the frames that an AP, or every AP, misses."""
    if ap is None:
        return seen.frames.interfered > seen.frames.dropped / 4
    missed = 1 - seen.aps.in_sum[ap - 1] - seen.aps.late[ap - 1]
    return bool(np.fmax(seen.aps.beacon_hit[ap - 1], seen.frames.interfered) > missed / 4)


def _dropped(seen: Evidence) -> Iterator[Verdict]:
    if seen.frames.dropped > _RARELY:
        text = f"{_percent(seen.frames.dropped)} of the frames were dropped, as {seen.dropped}; "
        absent = seen.dropped.endswith(("no AP sent", "sent nothing"))
        if seen.dropped.startswith("interference") or (absent and _is_jammed(seen)):
            yield Verdict("interference", None, f"{text}{_JAMMED}.")
            return
        if seen.dropped.endswith("overflow"):
            remedy = "unload the host, or lower radio.sample_rate_hz"
        elif seen.dropped.startswith("the CPU's radio"):
            remedy = "check that radio and its cable"
        elif seen.dropped.endswith("at the wrong time"):
            remedy = "unload its host, or raise radio.lead_time_s and frame.turnaround_s"
        else:
            remedy = "check the APs' hosts and the control link, or raise control.latency_s"
        yield Verdict("dropped", None, f"{text}{remedy}.")


def _out(seen: Evidence) -> Iterator[Verdict]:
    share = 1 - seen.aps.in_sum - seen.aps.late
    if out := _above(share, _OFTEN):
        ap = out[0]
        remedy = _ABSENCES.get(seen.absences[ap - 1], "the events say why")
        cause = "weak" if seen.absences[ap - 1] == "left out" else "missing"
        if seen.absences[ap - 1] == "silent" and _is_jammed(seen, ap):
            cause, remedy = "interference", _JAMMED
        also = f" ({named(out[1:])} too)" if out[1:] else ""
        text = f"AP {ap} was out of the sum in {_percent(share[ap - 1])} of the frames{also}; "
        yield Verdict(cause, ap, f"{text}{remedy}.")


def _users(seen: Evidence) -> Iterator[Verdict]:
    """A small error can still cause most of the users' errors, if they have few on a wire."""
    air, wired = seen.frames.error_rate, seen.frames.error_rate_wired
    coded = seen.testbed.access.code_rate != "none"
    negligible = _NEGLIGIBLE_CODEWORDS if coded else _NEGLIGIBLE_SYMBOLS
    if not (seen.budget.terms and air - wired > max(wired, negligible)):
        return
    if any(_budget(seen)) or any(_uncalibrated(seen)):
        return  # The error is large, and those rules name what makes it so.
    cause, remedy = "scheme", "set ota.scheme=capped"
    left_db = to_db(seen.budget.total * seen.frames.share_left)
    scheme, cap_db = seen.testbed.ota.scheme, to_db(cap_for_error(left_db))
    cap_bites = seen.frames.strongest_db > cap_db + _SPREAD_DB
    if scheme == "capped" or (scheme == "robust" and not cap_bites):
        cause, remedy = "fronthaul", _remedy_for_users(seen, cap_db)
        # An error that comes in bursts or fades does the harm, even if its mean is not the largest.
        term = max("motion", "interference", key=seen.budget.terms.__getitem__)
        if seen.budget.terms[term] > seen.budget.total / 4:
            cause, remedy = term, _remedy(seen, term)
    named_cause = TERMS.get(cause, f"the {cause}")
    on_wire = _rough(wired) if wired >= air / 100 else "almost none"
    # Under its own error, the CPU cannot tell a weak direction from one that a file lacks.
    unless = ", unless the file's users are inseparable" * (seen.testbed.access.source == "file")
    text = (
        f"Limited by {named_cause}: with an error of {seen.error}, about {_rough(air)} of the "
        f"{'codewords' if coded else 'symbols'} are wrong, against {on_wire} on a wire{unless}; "
        f"{remedy}."
    )
    yield Verdict(cause, None, text)


def _remedy_for_users(seen: Evidence, suited_db: float) -> str:
    ota, access, budget = seen.testbed.ota, seen.testbed.access, seen.budget
    cap_db = ota.snr_cap_db if ota.scheme == "capped" else None
    if cap_db is not None and abs(cap_db - suited_db) > _CAP_TOLERANCE_DB:
        return "set ota.snr_cap_db=null, so that the cap suits that error"
    # Weak beacons also spoil the precoders, so noise limits before it is the largest term.
    if budget.terms["noise"] > budget.total / 4:
        return _MORE_POWER
    if budget.largest in ("images", "compression"):
        return _REMEDIES[budget.largest]
    code = "set an access.code_rate" if access.code_rate == "none" else "lower access.code_rate"
    remedies = [code] * (access.code_rate != "1/2")
    if access.users > 1 and seen.testbed.receiver.detector in ("lmmse", "ls"):
        remedies.append("set receiver.detector=ml")
    if ota.layers == 1 and len(seen.states) * budget.total < _LAYERS_HELP:
        remedies.append("set ota.layers=3")
    remedies += ["use a smaller access.modulation"] * (access.order > 4)
    return ", or ".join(remedies or ["add APs, or antennas at each"])


def _rough(rate: float) -> str:
    return _percent(rate) if rate >= 0.0095 else f"{rate:.0e}".replace("e-0", "e-")


def named(aps: Sequence[int]) -> str:
    """`AP 3`, `APs 1 and 3`, or the first few of many."""
    words = [str(ap) for ap in sorted(aps)]
    if len(words) > 4:
        words[3:] = [f"{len(words) - 3} more"]
    return f"APs {', '.join(words[:-1])} and {words[-1]}" if words[1:] else f"AP {words[0]}"


def _above(values: Real, limit: float) -> list[int]:
    """The ids of the APs beyond the limit, worst first."""
    beyond = np.flatnonzero(values > limit)
    return (beyond[np.argsort(-values[beyond], kind="stable")] + 1).tolist()


def _single_cause(aps: list[int], seen: Evidence) -> int | None:
    """The worst of these APs, or None if most APs have the fault and none is its cause."""
    return aps[0] if 2 * len(aps) <= max(len(seen.states), 2) else None


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.0095 else f"{100 * share:.1f}%"
