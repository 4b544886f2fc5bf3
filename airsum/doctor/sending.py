"""The checks that transmit."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack

import numpy as np
from scipy import signal

from dsp.arrays import Complex
from dsp.units import to_db
from sdr.config import Testbed
from sdr.drivers.findings import Finding
from sdr.phy.layout import Layout, power_budget
from sdr.phy.lead_in import lead_in_samples, transmit_settled
from sdr.radio import Capabilities, Outcome, Radio, RadioError

_NOISE_SAMPLES = 4096
_SEARCHED_SAMPLES = 1024
# A correlation peak's power over the median power. Noise alone reaches it once in 1e9 lags..
_DETECTION_THRESHOLD = 30
_LEADS_MS = (0.5, 1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 40, 60, 80, 120, 200)
_LEAST_LEAD_S = 1e-4
_BURSTS = 100
_REPORT_WAIT_S = 0.25
_POLL_S = 1e-3


def transmitters(testbed: Testbed, radio: Radio) -> Iterator[Finding]:
    """Send a little noise from each antenna, and listen for it to leak into the receivers."""
    radio.prepare_to_transmit()
    antennas, rate_hz = radio.capabilities.antennas, radio.settings.sample_rate_hz
    noise = _noise() * math.sqrt(power_budget(testbed, radio.settings) / antennas)
    for antenna in range(antennas):
        check = f"transmitter {antenna + 1}"
        burst = np.zeros((antennas, len(noise)), np.complex64)
        burst[antenna] = noise
        start = radio.now() + radio.capabilities.lead_ticks + round(0.1 * rate_hz)
        transmit_settled(radio, burst, start, lead_in_samples(testbed))
        capture = radio.receive(start - _SEARCHED_SAMPLES, len(noise) + 2 * _SEARCHED_SAMPLES)
        if (outcome := _outcome(radio, start + len(noise))) != Outcome.OK:
            remedy = "check the radio's link to this host, and raise radio.lead_time_s"
            yield Finding(check, f"its burst ended as {outcome}", "failed", remedy)
            continue
        heard = capture.samples - capture.samples.mean(axis=1, keepdims=True)
        match = np.abs(signal.correlate(heard, noise[None], "valid", "fft")).max(axis=0) ** 2
        if match.max() > _DETECTION_THRESHOLD * np.median(match):
            level_dbfs = to_db(match.max() / np.vdot(noise, noise).real / len(noise))
            lag = int(match.argmax()) - _SEARCHED_SAMPLES
            yield Finding(check, f"hears itself at {level_dbfs:.0f} dBFS, {lag} samples later")
        else:
            remedy = "raise radio.tx_gain_db or radio.rx_gain_db, and check that port"
            yield Finding(check, "sent, but did not hear itself", "warning", remedy)


def lead_time(with_lead: Callable[[float], Radio], about: Capabilities, layout: Layout) -> Finding:
    """Find the shortest lead time at which a series of all-zero bursts is sent on time."""
    given_ms = 1e3 * about.lead_ticks / layout.sample_rate_hz
    leads_ms = sorted({*_LEADS_MS, given_ms})
    with ExitStack() as stack:
        if about.timestamps:  # a tiny lead, so that the driver itself rejects no burst as late
            radio = stack.enter_context(with_lead(_LEAST_LEAD_S))
            kept = (ms for ms in leads_ms if _keeps_time(radio, layout, ms))
        else:
            kept = (ms for ms in leads_ms if _streams_keep_time(with_lead, layout, ms))
        needed_ms = next(kept, None)
    if needed_ms is None:
        remedy = "unload this host, lower radio.sample_rate_hz, or check the radio's link"
        return Finding("lead time", f"bursts fail even at {leads_ms[-1]:g} ms", "failed", remedy)
    detail = f"{_BURSTS} bursts in a row were on time at {needed_ms:.3g} ms; it has {given_ms:.3g}"
    if needed_ms <= given_ms:
        return Finding("lead time", detail)
    remedy = f"set radio.lead_time_s to {1.5 * needed_ms / 1e3:g}, and check the turnaround again"
    return Finding("lead time", detail, "failed", remedy)


def _streams_keep_time(with_lead: Callable[[float], Radio], layout: Layout, lead_ms: float) -> bool:
    """Without timestamps the lead time is a queue's length, so each try reopens the radio."""
    with with_lead(lead_ms / 1e3) as radio:
        if radio.capabilities.lead_ticks > 1.01e-3 * lead_ms * layout.sample_rate_hz:
            return False  # the radio cannot make its queue that short
        try:
            radio.prepare_to_transmit()
            queue_ms = 1e3 * radio.capabilities.lead_ticks / layout.sample_rate_hz
            return _keeps_time(radio, layout, queue_ms)
        except RadioError:  # too many lost samples; an unplugged radio fails at the next opening
            return False


def _keeps_time(radio: Radio, layout: Layout, lead_ms: float) -> bool:
    burst = np.zeros((radio.capabilities.antennas, layout.uplink_samples), np.complex64)
    lead_ticks, epoch = round(lead_ms * layout.sample_rate_hz / 1e3), radio.epoch
    for _ in range(_BURSTS):
        radio.wait_until(radio.now() + layout.quiet_samples)
        start = radio.now() + lead_ticks
        radio.transmit(burst, start)
        if _outcome(radio, start + burst.shape[1]) != Outcome.OK or radio.epoch != epoch:
            return False
    return True


def _outcome(radio: Radio, end_ticks: int) -> Outcome:
    """Wait for the outcome of the one burst that is in progress."""
    rate_hz = radio.settings.sample_rate_hz
    radio.wait_until(end_ticks)
    while not (reports := radio.finished_bursts()):
        if radio.now() > end_ticks + _REPORT_WAIT_S * rate_hz:
            return Outcome.TIMEOUT
        radio.wait_until(radio.now() + math.ceil(_POLL_S * rate_hz))
    return reports[-1].outcome


def _noise() -> Complex:
    """Noise of unit power, limited to the band that a frame occupies."""
    spectrum = np.exp(2j * np.pi * np.random.default_rng(0).random(_NOISE_SAMPLES))
    spectrum[np.abs(np.fft.fftfreq(_NOISE_SAMPLES)) > 0.35] = 0
    noise = np.fft.ifft(spectrum)
    return noise / noise.std()
