"""The checks that send nothing."""

import math
from collections.abc import Iterator

import numpy as np

from dsp.units import to_db
from sdr.config import Testbed
from sdr.drivers.findings import Finding
from sdr.phy.layout import Layout, power_budget
from sdr.radio import Outcome, Radio

_LISTEN_S = 1.0
_MOST_WINDOWS = 400
_SHORTFALL_DB = 0.5


def settings(testbed: Testbed, radio: Radio) -> Iterator[Finding]:
    about, taken = radio.capabilities, radio.settings
    antennas = f"{about.antennas} antenna{'s' * (about.antennas > 1)}"
    yield Finding("radio", f"{about.model}, serial {about.serial}, {antennas}")
    yield Finding(
        "settings",
        f"{taken.frequency_hz / 1e6:g} MHz, {taken.sample_rate_hz / 1e6:g} MS/s, "
        f"gains {taken.tx_gain_db:g} dB sending and {taken.rx_gain_db:g} dB receiving",
    )
    most_dbm = taken.full_scale_dbm + to_db(power_budget(testbed, taken))
    detail = f"at most {most_dbm:.1f} dBm, with full scale taken as {taken.full_scale_dbm:.1f} dBm"
    short_db = testbed.ota.p_max_dbm - most_dbm
    remedy = f"that is {short_db:.1f} dB under ota.p_max_dbm; raise radio.tx_gain_db for more"
    yield Finding("power", detail).warn_if(short_db > _SHORTFALL_DB, remedy)


def reception(radio: Radio, layout: Layout, answers: bool) -> Iterator[Finding]:
    """Receive frames as a node does. If it `answers` beacons, check its turnaround time too."""
    count = min(math.ceil(_LISTEN_S / layout.period_s), _MOST_WINDOWS)
    powers, lost, clipped, delay_ticks = np.zeros(radio.capabilities.antennas), 0, 0, 0
    start = radio.now() + radio.capabilities.lead_ticks
    for end in range(start + layout.period, start + (count + 1) * layout.period, layout.period):
        capture = radio.receive(end - layout.period, layout.period)
        delay_ticks = max(delay_ticks, radio.now() - end)
        powers += capture.samples.var(axis=1) / count
        lost += capture.outcome != Outcome.OK
        clipped += capture.clipped

    if lost:
        remedy = "lower radio.sample_rate_hz, unload this host, or give the radio a port of its own"
        yield Finding("reception", f"{lost} of {count} frames lost samples", "failed", remedy)
    else:
        delay_ms = 1e3 * delay_ticks / layout.sample_rate_hz
        yield Finding("reception", f"{count} whole frames, each here within {delay_ms:.1f} ms")
    if lost < count:
        yield _levels(powers.tolist(), clipped)
    if answers:
        yield _turnaround(layout, radio.capabilities.lead_ticks + delay_ticks)


def _levels(powers: list[float], clipped: int) -> Finding:
    levels = ", ".join(f"{to_db(power):.0f} dBFS" if power else "nothing" for power in powers)
    if clipped:
        remedy = "lower radio.rx_gain_db, or choose a quieter radio.frequency_hz"
        return Finding("levels", f"{levels}, and {clipped:,} samples clipped", "warning", remedy)
    remedy = "a receiver should hear its own noise; raise radio.rx_gain_db"
    return Finding("levels", levels).warn_if(not all(powers), remedy)


def _turnaround(layout: Layout, spent_ticks: int) -> Finding:
    """Check that the radio's delays fit between a beacon's end and the burst that answers it."""
    gap_ms = 1e3 * (layout.uplink_start - layout.beacon.samples) / layout.sample_rate_hz
    spent_ms = 1e3 * spent_ticks / layout.sample_rate_hz
    if spent_ms < gap_ms:
        detail = f"{gap_ms:.1f} ms, which leaves {gap_ms - spent_ms:.1f} ms to compute an answer"
        return Finding("turnaround", detail)
    detail = f"{gap_ms:.1f} ms, but hearing a beacon and the lead time take {spent_ms:.1f} ms"
    remedy = f"set frame.turnaround_s to {math.ceil(spent_ms + 10) / 1e3:g} on every node"
    return Finding("turnaround", detail, "failed", remedy)
