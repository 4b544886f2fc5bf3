"""Diagnosis of radio faults, so that no fault is mistaken for an error to correct."""

import math
from collections import defaultdict

import numpy as np

from calibration.measure.protocol import Heard, Missed
from calibration.routines.survey import Round
from dsp.arrays import Real
from dsp.units import from_db, to_db

_LEAST_SNR_DB = 10.0
_DEAD_DB = -25.0  # an antenna this far below the radio's best one, on every link, is dead

CLIPS = "its receiver clips; lower radio.rx_gain_db, or leave it null and run the gain routine"
BROKEN = "bursts were late or samples were lost; raise radio.lead_time_s or control.latency_s"
_LOUDER = "move the radios closer, or raise the gains or ota.p_max_dbm"


def faults(made: Round) -> dict[int, str]:
    """Describe the fault of each radio that has one. An AP is judged on its links with the CPU."""
    sent, received = defaultdict(list), defaultdict(list)
    for (sender, listener), link in made.links.items():
        if sender != listener:
            sent[sender].append((listener, link))
            received[listener].append((sender, link))
    found = {radio: _fault(made, radio, sent[radio], received[radio]) for radio in made.quiet}
    return {radio: fault for radio, fault in found.items() if fault}


def pair_gains(link: Heard) -> Real:
    """The power gain `[M, N]` of each pair of antennas, averaged over frequency."""
    return (np.abs(link.response) ** 2).mean(axis=2)


_Links = list[tuple[int, Heard | Missed]]


def _fault(made: Round, radio: int, sent: _Links, received: _Links) -> str:
    inward = [link for other, link in received if 0 in (radio, other)]
    outward = [link for other, link in sent if 0 in (radio, other)]
    if Missed("clipped") in (made.quiet[radio], *inward):
        return CLIPS
    peer = "the CPU" if radio else "the APs"
    return (
        _dead_antennas(sent, received)
        or _shortcoming(inward, f"the signal from {peer}")
        or _shortcoming(outward, f"its signal at {peer}")
    )


def _shortcoming(links: list[Heard | Missed], signal: str) -> str:
    """Say why these links are unusable, or return an empty string if any of them is good."""
    heard = [link for link in links if isinstance(link, Heard)]
    if any(_over_db(link, link.residual) >= _LEAST_SNR_DB for link in heard):
        return ""
    snr_db = max((_over_db(link, link.floor) for link in heard), default=-math.inf)
    if Missed("clipped") in links:
        return f"{signal} clips; lower radio.rx_gain_db there"
    if Missed("broken") in links:
        return BROKEN
    if Missed("unsteady") in links or snr_db > _LEAST_SNR_DB + 3:
        return (
            f"{signal} is distorted, or fades or breaks off while it is heard; run the gain "
            "routine, keep the room still and the band clear, or raise control.latency_s"
        )
    if not heard:
        return f"{signal} is not heard at all; look for a dead antenna, {_LOUDER}"
    return f"{signal} is too weak to calibrate (SNR {snr_db:.0f} dB); check the antennas, {_LOUDER}"


def _over_db(link: Heard, noise: Real) -> float:
    return to_db(link.signal.sum() / noise.sum())


def _dead_antennas(sent: _Links, received: _Links) -> str:
    """Name the antennas that are weak on every link. A fade would weaken only one link."""
    sides = defaultdict(list)
    for verb, links, axis in (("sends", sent, 0), ("hears", received, 1)):
        levels = [pair_gains(link).sum(axis) for _, link in links if isinstance(link, Heard)]
        if levels:
            best = np.max([level / level.max() for level in levels], axis=0)
            for antenna in np.flatnonzero(best < from_db(_DEAD_DB)):
                sides[antenna + 1].append(verb)
    named = [f"antenna {n} is dead (it {' and '.join(does)} nothing)" for n, does in sides.items()]
    return f"{', '.join(named[:8])}; check its cable and port" if named else ""
