"""What a live user does in each frame."""

import itertools
from collections import deque

import numpy as np

from dsp.arrays import Complex
from dsp.modulation import qam
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.control.messages import AccessGrant, Farewell, GroundTruth, UserHello, UserStatus
from sdr.errors import RunError
from sdr.identity import Node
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

_REPEATS = 4


class UserEquipment(SessionLoop[Session[AccessGrant]]):
    """One user, on any radio. It sends the `outgoing` file, or else random bits."""

    def __init__(
        self,
        testbed: Testbed,
        user: int,
        radio: Radio,
        link: Link,
        outgoing: OutgoingFile | None = None,
    ) -> None:
        node, payload = Node("ue", user), CellFree(testbed)
        assert payload.access
        hello = UserHello(user=user, terms=terms_of(testbed) | payload.terms())
        super().__init__(testbed, node, payload, radio, link, hello)
        self._access, self._outgoing = payload.access, outgoing
        self._data = UserData(testbed, user, payload.layout.blocks, outgoing)
        self._amplifier = Amplifier(testbed, radio)
        self._points = qam(testbed.access.order).points.astype(np.complex64)
        self._sent: deque[int] = deque(maxlen=_REPEATS)
        self._truths: dict[int, GroundTruth] = {}
        """The ground truth of each queued burst, by its start tick."""
        self._busy_ticks, self._late, self._serials = radio.now(), 0, itertools.count(1)
        self._dismissed = False
        self.dispatcher.on(AccessGrant, self._on_grant)

    def run(self) -> None:
        """With a file to send, this returns when the CPU that was receiving it has stopped."""
        super().run()
        if not self._data.delivered:
            raise RunError(
                f"the CPU stopped when it had acknowledged {self._data.progress()}; "
                "give it more --frames"
            )

    def _serve(self, session: Session[AccessGrant]) -> None:
        super()._serve(session)
        if self._outgoing and (self._dismissed or self._data.delivered):
            self.stop()

    def _serve_frame(self, session: Session[AccessGrant]) -> None:
        frame = self._synchronizer.hear(session.id)
        self.dispatcher.dispatch()
        if self._session is not session:
            return
        if frame is not None and (lock := self._synchronizer.lock):
            grant = session.pop_grant(frame)
            if grant and lock.settled and grant.timing == self._amplifier.timing:
                self._answer(grant, lock)
        self._send_status(session)

    def _answer(self, grant: AccessGrant, lock: Lock) -> None:
        layout, access = self._layout, self._access
        if grant.task == "rest" or abs(grant.advance_samples) > layout.sounding_samples:
            return
        ranging = grant.task == "range"
        power_dbm = self._amplifier.most_dbm if ranging else grant.power_dbm
        if not self._amplifier.suits(power_dbm):
            if self._radio.now() > self._busy_ticks:  # or a queued burst would get the new gain
                self._amplifier.adjust(power_dbm)
                self._synchronizer.lock = None
            return
        amplitude = self._amplifier.amplitude(power_dbm)
        slot = grant.frame + layout.access_frames
        if ranging:
            self._send(lock, slot, access.ranging.grid(slot, amplitude**2), EARLY_SAMPLES)
            return
        labels, information = self._data.draw(slot, with_packets=grant.task == "send")
        grid = access.grid(self._node.id, self._points.take(labels)) * np.float32(amplitude)
        ticks = self._send(lock, slot, grid, access.data_start - grant.advance_samples)
        if grant.scored:
            data = pack_data(labels, information)
            self._truths[ticks] = GroundTruth(session=grant.session, slot=slot, data=data)

    def _send(self, lock: Lock, slot: int, grid: Complex, start: float) -> int:
        """Send so that this user's carrier and sample clock seem to be the CPU's."""
        ticks, offsets = lock.predict(slot, self._layout.access_start + start)
        samples = self._layout.ofdm.modulate(grid, offsets)
        self._sent.append(slot)
        self._busy_ticks = ticks + samples.shape[1]
        return transmit_settled(self._radio, samples, ticks, self._layout.lead_in)

    def _send_status(self, session: Session[AccessGrant]) -> None:
        for burst in self._finished_bursts():
            truth = self._truths.pop(burst.start_ticks, None)
            if burst.outcome != Outcome.OK:
                self._late += 1
            elif truth:
                self._link.send(truth)
        lock = self._synchronizer.lock
        status = UserStatus(
            session=session.id,
            serial=next(self._serials),
            locked=lock is not None and lock.settled,
            timing=self._amplifier.timing,
            most_dbm=self._amplifier.most_dbm,
            sent=tuple(self._sent),
            late=self._late,
            strays=self._strays(),
        )
        self._link.send(status)

    def _on_grant(self, grant: AccessGrant) -> None:
        if session := self._session_of(grant):
            session.hold(grant)
            if grant.acknowledgement:
                self._data.take(grant.acknowledgement)

    def _open_session(self, grant: AccessGrant) -> Session[AccessGrant]:
        self._dismissed = False
        self._sent.clear()
        self._data.start_afresh()
        return Session(grant.session)

    def _on_farewell(self, farewell: Farewell) -> None:
        super()._on_farewell(farewell)
        self._dismissed = self._session is None
