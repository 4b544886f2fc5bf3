"""The `latency` and `oscillator` routines. A reading's `after` is its change when repeated."""

from collections.abc import Iterator

import numpy as np

from calibration.measure.protocol import Delays, Echo, Missed
from calibration.routines.health import BROKEN, CLIPS, faults
from calibration.routines.survey import ATTEMPTS, Round, Survey
from calibration.routines.verdicts import Reading, Verdict
from calibration.storage.results import Latency, Oscillator

_LEAST_SNR = 1e3  # over the whole echo; enough to time it to 0.02 samples
_REPEATABLE_SAMPLES = 0.1
_SHARED_PPM = 0.02
_SEARCH_MARGIN = 1.1  # a run searches up to this multiple of frame.max_offset_ppm
_STEADY_PPM = 0.1
_NO_ECHO = "its own leakage is too weak to time; raise the gains or ota.p_max_dbm"


def time_latencies(survey: Survey) -> Iterator[Verdict]:
    faulty = faults(survey.rounds[-1] if survey.rounds else survey.probe())
    allowed, cpu_samples = survey.limits.latency_samples, 0.0
    for radio in survey.radios:
        first = faulty.get(radio) or _latency(survey, radio)
        second = first if isinstance(first, str) else _latency(survey, radio)
        if isinstance(first, str) or isinstance(second, str):
            yield Verdict("latency", radio, problem=str(second))
            continue
        chains = [np.array(one.tx_delay_samples + one.rx_delay_samples) for one in (first, second)]
        moved = abs(second.latency_samples - first.latency_samples)
        skewed = float(np.abs(chains[1] - chains[0]).max())
        total, problem = first.latency_samples + cpu_samples, ""
        cpu_samples = cpu_samples if radio else first.latency_samples
        if max(moved, skewed) > _REPEATABLE_SAMPLES:
            problem = f"it changed by {max(moved, skewed):.2f} samples between bursts, so {BROKEN}"
        elif total > allowed:
            problem = (
                f"{'with the CPU ' * bool(radio)}it comes to {total:.0f} samples, but "
                f"frame.latency_samples is {allowed}; raise that"
            )
        readings = (
            Reading("latency_samples", first.latency_samples, moved),
            Reading("chain_delay_samples", float(np.abs(chains[0]).max()), skewed),
        )
        yield Verdict("latency", radio, readings, problem, first)


def _latency(survey: Survey, radio: int) -> Latency | str:
    power = survey.powers[radio]
    for _ in range(ATTEMPTS):
        echo = survey.ask({radio: Echo(power)})[radio]
        if isinstance(echo, Delays):
            return _split(echo)
        if echo == Missed("clipped"):
            power /= 100
    return {"unheard": _NO_ECHO, "clipped": CLIPS}.get(echo.why, BROKEN)


def _split(echo: Delays) -> Latency | str:
    """Fit the chains' delays: each path's delay is its transmit plus its receive chain's."""
    antennas = len(echo.snr)
    rx, tx = np.nonzero(echo.snr > _LEAST_SNR)
    model = np.hstack([np.eye(antennas)[tx], np.eye(antennas)[rx]])
    if len(model) == 0 or np.linalg.matrix_rank(model) < 2 * antennas - 1:
        return _NO_ECHO
    weights = np.minimum(echo.snr[rx, tx], 1e3 * _LEAST_SNR) ** 0.5
    fitted = np.linalg.lstsq(model * weights[:, None], echo.samples[rx, tx] * weights, rcond=1e-9)
    sides = fitted[0].reshape(2, antennas)
    means = sides.mean(axis=1, keepdims=True)
    tx_delays, rx_delays = (sides - means).round(4).tolist()
    return Latency(round(float(means.sum()), 4), tuple(tx_delays), tuple(rx_delays))


def compare_oscillators(survey: Survey) -> Iterator[Verdict]:
    """Measure the frequency offset of each AP's oscillator from the CPU's."""
    first, second = survey.two_rounds()
    faulty, cpu = faults(second) | faults(first), survey.radios[0]
    for ap in survey.aps:
        if ap in faulty:
            yield Verdict("oscillator", ap, problem=faulty[ap])
            continue
        offset_ppm, later_ppm = (_offset_ppm(survey, made, ap) for made in (first, second))
        free, problem = cpu.free_running or survey.radios[ap].free_running, ""
        if not free and abs(offset_ppm) > _SHARED_PPM:
            problem = (
                f"it is {offset_ppm:.2f} ppm off the CPU's, so they share no reference; check the "
                "cables, or set radio.clock to internal"
            )
        elif abs(offset_ppm) > _SEARCH_MARGIN * survey.limits.max_offset_ppm:
            problem = (
                f"it is {offset_ppm:.0f} ppm off the CPU's, and a run finds the beacon only within "
                f"{survey.limits.max_offset_ppm:g}; raise frame.max_offset_ppm, trim the "
                "oscillator, or share a reference"
            )
        elif abs(later_ppm - offset_ppm) > _STEADY_PPM:
            problem = f"it moved by {later_ppm - offset_ppm:.2f} ppm meanwhile; let it warm up"
        readings = (Reading("offset_ppm", offset_ppm, later_ppm - offset_ppm),)
        result = Oscillator(round(offset_ppm, 6), cpu.key.serial[:200])
        yield Verdict("oscillator", ap, readings, problem, result)


def _offset_ppm(survey: Survey, made: Round, ap: int) -> float:
    """Average both directions, which cancels any offset between one radio's own two LOs."""
    up, down = made.links[ap, 0], made.links[0, ap]
    assert not isinstance(up, Missed) and not isinstance(down, Missed)
    cpu = survey.radios[0]
    tuned_hz = cpu.lo_shortfall_hz - survey.radios[ap].lo_shortfall_hz
    return ((up.cfo_hz - down.cfo_hz) / 2 - tuned_hz) / cpu.key.frequency_hz * 1e6
