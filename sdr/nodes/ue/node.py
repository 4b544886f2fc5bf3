"""What a live user does in each frame."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from dsp.arrays import Complex
from dsp.modulation import qam
from dsp.units import to_db
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.control.messages import (
    SENT_SLOTS,
    AccessCall,
    AccessGrant,
    Farewell,
    GroundTruth,
    UplinkGrant,
    UserHello,
    UserStatus,
)
from sdr.control.numbers import single
from sdr.errors import RunError
from sdr.identity import Node
from sdr.nodes.follower import Follower
from sdr.nodes.session_loop import Session, SessionLoop
from sdr.nodes.terms import terms_of
from sdr.nodes.ue.amplifier import Amplifier
from sdr.payloads.cellfree.file_transfer.outgoing import OutgoingFile
from sdr.payloads.cellfree.ground_truth import pack_data
from sdr.payloads.cellfree.payload import CellFree
from sdr.payloads.cellfree.user_data import UserData
from sdr.phy.lead_in import transmit_settled
from sdr.phy.lock import Lock
from sdr.phy.sounding import EARLY_SAMPLES
from sdr.radio import Outcome, Radio

_MOST_COMING = 256
_CONTROL_SNR_DB = 8.0


@dataclass
class UserSession(Session):
    standing: AccessGrant | None = None
    coming: list[AccessGrant] = field(default_factory=list)
    last_slot: int = 0
    sent: int = 0
    """Both as in a `UserStatus`."""

    def grant_for(self, frame: int) -> AccessGrant | None:
        due = [each for each in (*self.coming, self.standing) if each and each.frame <= frame]
        self.coming = [each for each in self.coming if each.frame > frame][-_MOST_COMING:]
        self.standing = max(due, key=lambda each: each.frame, default=None)
        return self.standing

    def note_sent(self, slot: int) -> None:
        shift = min(max(slot - self.last_slot, 0), SENT_SLOTS)
        self.last_slot, self.sent = slot, (self.sent << shift | 1) % 2**SENT_SLOTS


def serve_user(
    testbed: Testbed, user: int, radio: Radio, link: Link, outgoing: OutgoingFile | None = None
) -> None:
    """Be this user through runs and campaigns, until interrupted or until its file is sent."""
    objection = "it is sending a file; start it without --send" if outgoing else ""
    follower = Follower(testbed, CellFree(testbed), Node("ue", user), link, objection)
    opened = radio.settings
    while True:
        UserEquipment(follower.testbed, user, radio, link, outgoing, follower).run()
        if not follower.switch(radio):
            return
        if radio.settings != opened:  # A user takes its first gain for its highest.
            radio.set_gains(opened.tx_gain_db, opened.rx_gain_db)


class UserEquipment(SessionLoop[UserSession]):
    """One user, on any radio. It sends the `outgoing` file, or else random bits."""

    def __init__(
        self,
        testbed: Testbed,
        user: int,
        radio: Radio,
        link: Link,
        outgoing: OutgoingFile | None = None,
        follower: Follower | None = None,
    ) -> None:
        node, payload = Node("ue", user), CellFree(testbed)
        assert payload.access
        hello = UserHello(user=user, terms=terms_of(testbed) | payload.terms())
        super().__init__(testbed, node, payload, radio, link, hello, follower)
        self._access, self._outgoing = payload.access, outgoing
        self._data = UserData(testbed, user, payload.layout.blocks, outgoing)
        self._amplifier = Amplifier(testbed, radio)
        self._points = qam(testbed.access.order).points.astype(np.complex64)
        self._truths: dict[int, GroundTruth] = {}
        """The ground truth of each queued burst, by its start tick."""
        self._busy_ticks, self._late, self._serials = radio.now(), 0, itertools.count(1)
        self._dismissed = False
        self.dispatcher.on(AccessGrant, self._on_access_grant)

    def run(self) -> None:
        """With a file to send, this returns when the CPU that was receiving it has stopped."""
        super().run()
        if self._outgoing and not self._data.delivered:
            raise RunError(
                f"the CPU stopped when it had acknowledged {self._data.progress()}; "
                "give it more --frames"
            )

    def _serve(self, session: UserSession) -> None:
        super()._serve(session)
        if self._outgoing and (self._dismissed or self._data.delivered):
            self.stop()

    def _serve_frame(self, session: UserSession) -> None:
        frame = self._synchronizer.hear(session.id)
        self.dispatcher.dispatch()
        if self._session is not session:
            return
        if frame is not None and (lock := self._synchronizer.lock):
            grant = session.pop_grant(frame)
            if grant and grant.call and lock.settled:
                self._answer(session, frame, grant.call, lock)
        self._hear_control(frame)
        self._send_status(session)

    def _answer(self, session: UserSession, frame: int, call: AccessCall, lock: Lock) -> None:
        layout, access, grant = self._layout, self._access, session.grant_for(frame)
        if ranging := call.ranging == self._node.id:
            power_dbm, advance = self._amplifier.most_dbm, 0.0
        elif grant and grant.advance_samples is not None and self._node.id in call.users:
            power_dbm, advance = grant.power_dbm, grant.advance_samples
            if grant.timing != self._amplifier.timing or abs(advance) > layout.sounding_samples:
                return
        else:
            return
        if self._modem:  # At full gain the CPU hears this user about as well as it hears the CPU.
            self._amplifier.limit_reduction(to_db(lock.snr) - _CONTROL_SNR_DB)
        if not self._amplifier.suits(power_dbm):
            busy_ticks = max(self._busy_ticks, self._modem.busy_ticks if self._modem else 0)
            if self._radio.now() > busy_ticks:  # or a queued burst would get the new gain
                self._amplifier.adjust(power_dbm)
                self._synchronizer.lock = None
            return
        amplitude = self._amplifier.amplitude(power_dbm)
        slot = frame + layout.access_frames
        session.note_sent(slot)
        if ranging:
            self._send(lock, slot, access.ranging.grid(slot, amplitude**2), EARLY_SAMPLES)
            return
        labels, information = self._data.draw(slot, with_packets=call.counted)
        grid = access.grid(self._node.id, self._points.take(labels)) * np.float32(amplitude)
        ticks = self._send(lock, slot, grid, access.data_start - advance)
        if call.scored:
            data = pack_data(labels, information)
            self._truths[ticks] = GroundTruth(session=session.id, slot=slot, data=data)

    def _send(self, lock: Lock, slot: int, grid: Complex, start: float) -> int:
        """Send so that this user's carrier and sample clock seem to be the CPU's."""
        ticks, offsets = lock.predict(slot, self._layout.access_start + start)
        samples = self._layout.ofdm.modulate(grid, offsets)
        self._busy_ticks = ticks + samples.shape[1]
        return transmit_settled(self._radio, samples, ticks, self._layout.lead_in)

    def _send_status(self, session: UserSession) -> None:
        for burst in self._finished_bursts():
            truth = self._truths.pop(burst.start_ticks, None)
            if burst.outcome != Outcome.OK:
                self._late += 1
            elif truth:
                self._link.send(truth)
        if self._link.has_turn() is False:
            return
        lock = self._synchronizer.lock
        status = UserStatus(
            session=session.id,
            serial=next(self._serials),
            locked=lock is not None and lock.settled,
            timing=self._amplifier.timing,
            most_dbm=single(self._amplifier.most_dbm),
            last_slot=session.last_slot,
            sent=session.sent,
            late=self._late,
            strays=self._strays(),
        )
        self._link.send(status)

    def _take_grant(self, session: UserSession, grant: UplinkGrant) -> None:
        session.hold(grant)

    def _on_access_grant(self, grant: AccessGrant) -> None:
        if session := self._session_of(grant.session):
            session.coming.append(grant)
        # The last acknowledgement may be overtaken by the farewell.
        if grant.acknowledgement and self._last_session and self._last_session.id == grant.session:
            self._data.take(grant.acknowledgement)

    def _open_session(self, session: int) -> UserSession:
        self._dismissed = False
        self._data.start_afresh()
        return UserSession(session)

    def _on_farewell(self, farewell: Farewell) -> None:
        super()._on_farewell(farewell)
        self._dismissed = self._session is None
