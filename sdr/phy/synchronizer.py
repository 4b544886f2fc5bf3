"""Finding the CPU's beacon, and hearing it in every frame."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from dsp.arrays import Complex
from dsp.ofdm import Offsets
from dsp.sync import find_preamble
from sdr.config import Testbed
from sdr.identity import Node
from sdr.phy.band import max_cfo_hz
from sdr.phy.beacon import HeardBeacon
from sdr.phy.layout import Layout
from sdr.phy.lock import Lock
from sdr.phy.transport_block import Received
from sdr.radio import Outcome, Radio

_SHARED_PPM = 0.5
_FREE_COAST_S, _SHARED_COAST_S, _COAST_FRAMES = 0.2, 0.45, 4


Vetting = Callable[[int, Received | None], bool]
"""Whether to follow a beacon, given its frame number and what its control symbols held."""


class BeaconSynchronizer:
    """With control by air, it locks only to a beacon that passes `vet`."""

    def __init__(
        self, testbed: Testbed, node: Node, layout: Layout, radio: Radio, vet: Vetting | None = None
    ) -> None:
        self._layout, self._radio, self._vet = layout, radio, vet
        self._last: tuple[HeardBeacon, int, Offsets] | None = None
        self._session = 0
        self._carrier_hz = testbed.radio.frequency_hz
        self._new_lock = partial(Lock, testbed, node, layout)
        reach_hz = max(1.1 * max_cfo_hz(testbed, node), _SHARED_PPM * 1e-6 * self._carrier_hz)
        self._max_cfo_hz = min(reach_hz, 0.25 * layout.sample_rate_hz)
        coast_s = _FREE_COAST_S if max_cfo_hz(testbed, node) else _SHARED_COAST_S
        self._coast = max(_COAST_FRAMES, round(coast_s / layout.period_s))
        self.lock: Lock | None = None
        self.locks = 0
        """How many locks there have been. Messages use this number to name the present one."""
        self.clipped = 0
        """Samples of the last beacon that reached the converter's limit."""
        self._compressions: deque[float] = deque(maxlen=3)
        self._epoch, self._next_frame = radio.epoch, 0
        self._dc: Complex = np.zeros((radio.capabilities.antennas, 1), np.complex64)

    @property
    def compression(self) -> float:
        """What the CPU's amplifier added to each of the last beacons before the lock settled."""
        return min(self._compressions, default=0.0)

    @property
    def heard_ticks(self) -> int:
        """When the beacon that `hear` has just heard came in, or else the present."""
        return self._last[1] if self._last else self._radio.now()

    def hear(self, session: int | None) -> int | None:
        """Wait for the next beacon of this session, or of any. Its frame number, if heard."""
        radio, beacon, lock = self._radio, self._layout.beacon, self.lock
        self._last = None
        if self._vet:  # The control symbols tell whose beacon it is.
            session = None
        if lock is None:
            self._acquire(session)
            return None
        lock.learn()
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
        if self._vet and heard.session != self._session:
            self.lock = None  # The CPU has started afresh, with other phases or another power.
            return None
        self._last = heard, ticks, offsets
        if not lock.settled:
            self._compressions.append(0.0 if capture.clipped else beacon.compression(heard))
        lock.update(heard)
        return frame

    def read_control(self) -> Received | None:
        """Wait for the control symbols after the beacon that `hear` has just heard."""
        control, body_samples = self._layout.control, self._layout.beacon.body_samples
        if not (control and self._last):
            return None
        heard, ticks, offsets = self._last
        capture = self._radio.receive(ticks + body_samples, control.downlink_samples)
        if capture.outcome != Outcome.OK:
            return None
        samples = self._without_dc(capture.samples, offsets)
        return control.read_downlink(samples, heard, _later(offsets, body_samples))

    def _passes(self, heard: HeardBeacon, samples: Complex, offsets: Offsets) -> bool:
        """`samples` begin with the beacon's body."""
        control, body_samples = self._layout.control, self._layout.beacon.body_samples
        if not (control and self._vet):
            return True
        symbols = samples[:, body_samples : body_samples + control.downlink_samples]
        if symbols.shape[1] < control.downlink_samples:
            return False
        received = control.read_downlink(symbols, heard, _later(offsets, body_samples))
        return self._vet(heard.frame, received)

    def _without_dc(self, samples: Complex, offsets: Offsets) -> Complex:
        """The receiver's DC offset stays on the unused subcarrier unless the carrier is off."""
        if abs(offsets.turn_rad) * self._layout.ofdm.size < 0.01:
            return samples
        mean = np.add.reduce(samples, axis=1, keepdims=True) / samples.shape[1]
        self._dc = self._dc + 0.03 * (mean - self._dc)
        return samples - self._dc

    def _acquire(self, session: int | None) -> None:
        layout, radio, beacon = self._layout, self._radio, self._layout.beacon
        start, self._epoch = radio.now(), radio.epoch
        capture = radio.receive(start, layout.period + layout.downlink_samples + layout.ofdm.prefix)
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
            heard = beacon.read(body, offsets)
            if heard and self._passes(heard, samples[:, whole:], offsets):
                self._session = heard.session
                self.lock = self._new_lock(heard, start + whole, offsets)
                self.locks += 1
                self._next_frame = heard.frame + 1
                return


def _later(offsets: Offsets, samples: int) -> Offsets:
    """The same offsets, for a window that opens this many samples later."""
    delay, phase_rad = offsets.drift * samples, offsets.turn_rad * samples
    return Offsets(
        offsets.delay_samples + delay,
        offsets.drift,
        offsets.phase_rad + phase_rad,
        offsets.turn_rad,
    )
