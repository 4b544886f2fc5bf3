"""Following the CPU's beacon: its timing, its carrier and the downlink channel.

The synchronizer keeps the downlink in a frame of reference that turns and slides with the CPU's
clock. A burst sent with the offsets that it predicts therefore meets a still channel, whether the
radios share a reference or run free. The CPU's calibration holds for as long as that lock does.
"""

import cmath
import math

import numpy as np

from dsp.arrays import Complex
from dsp.channel_estimation import energy, gain_and_delay
from dsp.ofdm import Offsets
from dsp.sync import find_preamble
from dsp.tracking import PhaseTracker
from sdr.config import Testbed
from sdr.identity import Node
from sdr.phy.band import max_cfo_hz
from sdr.phy.beacon import HeardBeacon
from sdr.phy.layout import Layout
from sdr.radio import Outcome, Radio

_SHARED_PPM = 0.5
_PHASE_NOISE = math.radians(0.5) ** 2  # what the LOs leave in one pilot symbol's phase
_SETTLING_BEACONS = 5
_COAST_S, _COAST_FRAMES = 0.2, 4
_TIMING_GAIN = 0.3
_CHANGED = 0.3  # the share of a downlink that is new when the channel counts as another


class Lock:
    """What has been learned since the beacon was found."""

    def __init__(
        self, layout: Layout, carrier_hz: float, heard: HeardBeacon, ticks: int, offsets: Offsets
    ) -> None:
        self._layout, self._carrier_hz = layout, carrier_hz
        self._first_frame = self.frame = heard.frame
        """The last frame whose beacon was heard."""
        # Ticks can be too large for a float to hold their fractions.
        self._origin, self._arrival = ticks, offsets.delay_samples - layout.beacon.body_start
        self._middle = layout.beacon.body_start + layout.beacon.body_samples / 2
        self.downlink = heard.downlink.response
        """`[N, M, used]`, averaged for as long as the channel holds still."""
        self.snr = heard.snr
        self.beacons, self.channel_jumps = 1, 0
        self.settled = False
        """Set for good once the next beacon's phase can be predicted to within half a turn."""
        self._change = 0.0
        self.carrier = PhaseTracker(
            self._time_s(heard.frame, self._middle),
            offsets.phase_rad + offsets.turn_rad * layout.beacon.body_samples / 2,
            (offsets.turn_rad + heard.turn_rad) * layout.sample_rate_hz,
            self._rate_variance(heard),
            phase_variance=self._phase_variance(heard),
            wander_hz=1.0,
        )

    @property
    def cfo_hz(self) -> float:
        return self.carrier.rate_rad_s / (2 * math.pi)

    def predict(self, frame: int, position: float) -> tuple[int, Offsets]:
        """The tick at which a position in a frame is heard here, and the offsets from there on."""
        drift = self._drift
        exact = self._arrival + ((frame - self.frame) * self._layout.period + position) * (
            1 + drift
        )
        whole = round(exact)
        phase_rad = self.carrier.phase_at(self._time_s(frame, position - (exact - whole)))
        turn_rad = self.carrier.rate_rad_s / self._layout.sample_rate_hz / (1 + drift)
        return self._origin + whole, Offsets(exact - whole, drift, phase_rad, turn_rad)

    def frame_after(self, ticks: int) -> int:
        """The first frame whose beacon starts after `ticks`."""
        periods = (ticks - self._origin - self._arrival) / (self._layout.period * (1 + self._drift))
        return self.frame + math.floor(periods) + 1

    def update(self, heard: HeardBeacon) -> None:
        """Take a beacon that was read with the predicted offsets."""
        layout, measured = self._layout, heard.downlink.response
        self._arrival += (heard.frame - self.frame) * layout.period * (1 + self._drift)
        self.frame, self.snr = heard.frame, heard.snr
        self.beacons += 1
        products = (measured * self.downlink.conj()).reshape(-1, layout.ofdm.used).sum(axis=0)
        gain, delay = gain_and_delay(layout.ofdm, products)
        power, error = energy(measured), heard.downlink.error_variance * measured.size
        explained = abs(gain * layout.ofdm.used) ** 2 / energy(self.downlink)
        if power - explained > _CHANGED * power + 4 * error:
            # Its phase says nothing about the oscillators, so they coast for a frame.
            self.downlink = measured
            self.channel_jumps += 1
            return

        time_s, turned = self._time_s(heard.frame, self._middle), cmath.phase(gain)
        phase_rad = self.carrier.phase_at(time_s) + turned
        rate = self.carrier.rate_rad_s + heard.turn_rad * layout.sample_rate_hz
        if self.carrier.is_ambiguous_at(time_s):
            self.carrier.update_rate(rate, self._rate_variance(heard))
        self.carrier.update(time_s, phase_rad, self._phase_variance(heard))
        self._arrival += delay * (1.0 if abs(delay) > 0.3 else _TIMING_GAIN)

        # Average while the difference is noise, and follow when it is more.
        difference = measured * (layout.ofdm.delay(-delay) * cmath.rect(1, -turned)) - self.downlink
        change = energy(difference)
        self._change = max(0.7 * self._change + 0.3 * change, change / 2, 1e-30)
        weight = max(1 - 1.2 * error / self._change, 1 / self.beacons, 0.1)
        self.downlink = self.downlink + weight * difference

    def check_settled(self) -> None:
        if self.beacons >= _SETTLING_BEACONS and not self.settled:
            time_s = self._time_s(self.frame + 1, self._middle)
            self.settled = not self.carrier.is_ambiguous_at(time_s)

    @property
    def _drift(self) -> float:
        """One oscillator drives the carrier and the samples, so the carrier tells both."""
        return -self.cfo_hz / self._carrier_hz

    def _time_s(self, frame: int, position: float) -> float:
        samples = (frame - self._first_frame) * self._layout.period + position
        return samples / self._layout.sample_rate_hz

    def _phase_variance(self, heard: HeardBeacon) -> float:
        pilots = len(heard.downlink.response) * self._layout.ofdm.used
        return (_PHASE_NOISE + 1 / (2 * heard.snr * pilots)) / 2

    def _rate_variance(self, heard: HeardBeacon) -> float:
        spacing_s = self._layout.beacon.pilot_spacing / self._layout.sample_rate_hz
        return 4 * self._phase_variance(heard) * (1 + 1 / heard.snr) / spacing_s**2


class BeaconSynchronizer:
    def __init__(self, testbed: Testbed, node: Node, layout: Layout, radio: Radio) -> None:
        self._layout, self._radio = layout, radio
        self._carrier_hz = testbed.radio.frequency_hz
        reach_hz = max(1.1 * max_cfo_hz(testbed, node), _SHARED_PPM * 1e-6 * self._carrier_hz)
        self._max_cfo_hz = min(reach_hz, 0.25 * layout.sample_rate_hz)
        self._coast = max(_COAST_FRAMES, round(_COAST_S / layout.period_s))
        self.lock: Lock | None = None
        self.locks = 0
        """How many locks there have been. Messages use this number to name the present one."""
        self.clipped = 0
        """Samples of the last beacon that reached the converter's limit."""
        self._epoch, self._next_frame = radio.epoch, 0
        self._dc: Complex = np.zeros((radio.capabilities.antennas, 1), np.complex64)

    def hear(self, session: int | None) -> int | None:
        """Wait for the next beacon of this session, or of any. Its frame number, if heard."""
        radio, beacon, lock = self._radio, self._layout.beacon, self.lock
        if lock is None:
            self._acquire(session)
            return None
        # A node that has fallen behind goes on from the beacon that can still be answered.
        frame = max(self._next_frame, lock.frame_after(radio.now() - self._layout.uplink_start))
        self._next_frame = frame + 1
        ticks, offsets = lock.predict(frame, beacon.body_start)
        capture = radio.receive(ticks, beacon.body_samples)
        self.clipped = capture.clipped
        if radio.epoch != self._epoch or frame - lock.frame > self._coast:
            self.lock = None
            return None
        if capture.outcome != Outcome.OK:
            return None
        heard = beacon.read(self._without_dc(capture.samples, offsets), offsets)
        if heard is None or heard.frame != frame or session not in (None, heard.session):
            return None
        lock.update(heard)
        lock.check_settled()
        return frame

    def _without_dc(self, samples: Complex, offsets: Offsets) -> Complex:
        """The receiver's DC offset stays on the unused subcarrier unless the carrier is off."""
        if abs(offsets.turn_rad) * self._layout.ofdm.size < 0.01:
            return samples
        self._dc = self._dc + 0.03 * (samples.mean(axis=1, keepdims=True) - self._dc)
        return samples - self._dc

    def _acquire(self, session: int | None) -> None:
        layout, radio, beacon = self._layout, self._radio, self._layout.beacon
        start, self._epoch = radio.now(), radio.epoch
        capture = radio.receive(start, layout.period + beacon.samples + layout.ofdm.prefix)
        self.clipped = capture.clipped
        if capture.outcome != Outcome.OK or radio.epoch != self._epoch:
            return
        self._dc = capture.samples.mean(axis=1, keepdims=True)
        samples = capture.samples - self._dc
        rate_hz = layout.sample_rate_hz
        for found in find_preamble(samples, beacon.preamble, rate_hz, self._max_cfo_hz):
            drift = -found.cfo_hz / self._carrier_hz
            exact = found.start + beacon.body_start * (1 + drift)
            whole, turn_rad = round(exact), 2 * math.pi * found.cfo_hz / rate_hz
            body = samples[:, whole : whole + beacon.body_samples]
            if body.shape[1] < beacon.body_samples:
                continue
            coarse = beacon.read(body, Offsets(exact - whole, drift, 0.0, turn_rad))
            if coarse is None or session not in (None, coarse.session):
                continue
            offsets = Offsets(exact - whole, drift, 0.0, turn_rad + coarse.turn_rad)
            if heard := beacon.read(body, offsets):
                self.lock = Lock(layout, self._carrier_hz, heard, start + whole, offsets)
                self.locks += 1
                self._next_frame = heard.frame + 1
                return
