"""A user's main loop."""

import logging
from collections import deque

import numpy as np

from dsp.arrays import Complex
from dsp.modulation import qam
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.control.messages import AccessGrant, Farewell, GroundTruth, Refusal, UserHello, UserStatus
from sdr.errors import InputError, RunError
from sdr.identity import Node
from sdr.nodes.burst_reports import BurstReports
from sdr.nodes.terms import terms_of
from sdr.nodes.ue.amplifier import Amplifier
from sdr.nodes.warm_up import warm_up
from sdr.payloads.cellfree.file_transfer.outgoing import OutgoingFile
from sdr.payloads.cellfree.user_data import UserData
from sdr.phy.layout import Layout
from sdr.phy.sounding import EARLY_SAMPLES
from sdr.phy.synchronizer import BeaconSynchronizer, Lock
from sdr.radio import Outcome, Radio

_log = logging.getLogger(__name__)

_HELLO_S = 0.02
_CPU_GONE_S = 0.4
_MOST_GRANTS = 256
_REPEATS = 4


class UserEquipment:
    """One user, on any radio. It transmits only in answer to a beacon and a grant for it."""

    def __init__(
        self,
        testbed: Testbed,
        user: int,
        radio: Radio,
        link: Link,
        parcel: OutgoingFile | None = None,
    ) -> None:
        self._node = node = Node("ue", user)
        if node not in testbed.live_users:
            raise InputError(f"{testbed.name} has no live user {user}")
        self._radio, self._link, self._parcel = radio, link, parcel
        self._layout = layout = Layout(testbed)
        self._bursts = BurstReports(radio)
        self._follower = BeaconSynchronizer(testbed, node, layout, radio)
        self._talker = UserData(testbed, user, layout.blocks, parcel)
        self._amplifier = Amplifier(testbed, radio)
        self._points = qam(testbed.access.order).points.astype(np.complex64)
        self._hello = UserHello(user=user, terms=terms_of(testbed))
        self._session: int | None = None
        self._former_session: int | None = None
        self._dismissed = False
        self._grants: dict[int, AccessGrant] = {}
        self._sent: deque[int] = deque(maxlen=_REPEATS)
        self._copies: dict[int, GroundTruth] = {}
        """Of the bursts that are queued, by their start."""
        self._heard_ticks = self._busy_ticks = radio.now()
        self._reports = self._late = self._settled_lock = 0
        warm_up()

    def run(self) -> None:
        """Serve whichever CPU there is, for ever; with a parcel, until one that heard it ends."""
        self._radio.prepare_to_transmit()
        try:
            while not (self._parcel and (self._dismissed or self._talker.delivered)):
                self._serve(self._join())
        finally:
            self._link.send(Farewell())
        if not self._talker.delivered:
            raise RunError(
                f"the CPU stopped when it had acknowledged {self._talker.progress()}; "
                "give it more --frames"
            )

    def _join(self) -> int:
        while self._session is None:
            self._link.send(self._hello)
            self._radio.wait_until(self._radio.now() + self._ticks(_HELLO_S))
            self._bursts.take()
            self._read_control()
        _log.info("%s has joined the CPU", self._node)
        return self._session

    def _serve(self, session: int) -> None:
        layout, follower = self._layout, self._follower
        follower.lock = None
        forgotten = (4 + layout.control_frames) * layout.period
        while self._session == session:
            frame = follower.hear(session)
            self._read_control()
            if self._session != session:
                break
            if frame is not None and follower.lock:
                grant = self._grants.get(frame)
                self._grants = {key: kept for key, kept in self._grants.items() if key > frame}
                if grant and self._is_locked() and grant.timing == self._amplifier.timing:
                    self._answer(grant, follower.lock)
            self._report(session)
            quiet = self._radio.now() - self._heard_ticks
            if quiet > forgotten + self._ticks(_CPU_GONE_S):
                self._session = self._former_session = None
            elif quiet > forgotten:  # the CPU may have given this user up, or be a new one
                self._link.send(self._hello)
        if self._session is None:
            _log.info("the CPU has gone, and %s is silent", self._node)

    def _answer(self, grant: AccessGrant, lock: Lock) -> None:
        layout, access = self._layout, self._layout.access
        assert access
        if grant.task == "rest" or abs(grant.advance_samples) > layout.sounding_samples:
            return
        ranging = grant.task == "range"
        power_dbm = self._amplifier.most_dbm if ranging else grant.power_dbm
        if not self._amplifier.suits(power_dbm):
            if self._radio.now() > self._busy_ticks:  # or a queued burst would get the new gain
                self._amplifier.adjust(power_dbm)
                self._follower.lock = None
            return
        amplitude = self._amplifier.amplitude(power_dbm)
        slot = grant.frame + layout.access_frames
        if ranging:
            self._send(lock, slot, access.ranging.grid(slot, amplitude**2), EARLY_SAMPLES)
            return
        labels, information = self._talker.say(slot, with_packets=grant.task == "send")
        grid = access.grid(self._node.id, self._points.take(labels)) * np.float32(amplitude)
        ticks = self._send(lock, slot, grid, access.data_start - grant.advance_samples)
        if grant.scored:
            data = labels.astype(np.uint8).tobytes() + information.tobytes()
            self._copies[ticks] = GroundTruth(session=grant.session, slot=slot, data=data)

    def _send(self, lock: Lock, slot: int, grid: Complex, start: float) -> int:
        """Send so that this user's carrier and sample clock seem to be the CPU's."""
        ticks, offsets = lock.predict(slot, self._layout.access_start + start)
        self._radio.transmit(self._layout.ofdm.modulate(grid, offsets), ticks)
        self._sent.append(slot)
        self._busy_ticks = ticks + grid.shape[1] * self._layout.ofdm.symbol_samples
        return ticks

    def _report(self, session: int) -> None:
        for burst in self._bursts.take():
            copy = self._copies.pop(burst.start_ticks, None)
            if burst.outcome != Outcome.OK:
                self._late += 1
            elif copy:
                self._link.send(copy)
        self._reports += 1
        status = UserStatus(
            session=session,
            serial=self._reports,
            locked=self._is_locked(),
            timing=self._amplifier.timing,
            most_dbm=self._amplifier.most_dbm,
            sent=tuple(self._sent),
            late=self._late,
            strays=self._bursts.strays,
        )
        self._link.send(status)

    def _is_locked(self) -> bool:
        follower = self._follower
        if follower.lock and follower.lock.is_settled():
            self._settled_lock = follower.locks
        return follower.lock is not None and self._settled_lock == follower.locks

    def _read_control(self) -> None:
        for message in self._link.poll():
            if isinstance(message, Refusal):
                raise InputError(f"the CPU refused {self._node}: {message.reason}")
            if isinstance(message, Farewell):
                self._session, self._dismissed = None, True
            elif isinstance(message, AccessGrant) and message.session != self._former_session:
                if message.session != self._session:
                    self._former_session, self._session = self._session, message.session
                    self._grants, self._dismissed = {}, False
                    self._sent.clear()
                    self._talker.start_afresh()
                self._heard_ticks = self._radio.now()
                self._grants[message.frame] = message
                if len(self._grants) > _MOST_GRANTS:
                    del self._grants[min(self._grants)]
                if message.acknowledgement:
                    self._talker.take(message.acknowledgement)

    def _ticks(self, seconds: float) -> int:
        return round(seconds * self._layout.sample_rate_hz)
