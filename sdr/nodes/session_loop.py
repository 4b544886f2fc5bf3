"""What an AP and a live user share: join a CPU, serve its frames, and notice when it has gone."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from msgspec.structs import replace

from sdr.config import Testbed
from sdr.control.air.link import AirLink
from sdr.control.base import Link
from sdr.control.dispatcher import Dispatcher
from sdr.control.messages import Farewell, Hello, Refusal, UplinkGrant, UserHello, Welcome
from sdr.errors import InputError
from sdr.identity import Node
from sdr.nodes.air_control import LinkModem
from sdr.nodes.follower import Follower
from sdr.nodes.terms import compact
from sdr.nodes.warm_up import warm_up
from sdr.payloads.base import Payload
from sdr.phy.synchronizer import BeaconSynchronizer
from sdr.radio import BurstReport, Outcome, Radio

_log = logging.getLogger(__name__)

_HELLO_S = 0.02
_CPU_GONE_S = 0.4
_MOST_GRANTS = 256


@dataclass
class Session:
    """What a node holds from one run of the CPU."""

    id: int
    heard_ticks: int = 0
    grants: dict[int, UplinkGrant] = field(default_factory=dict)

    def hold(self, grant: UplinkGrant) -> None:
        self.grants[grant.frame] = grant
        if len(self.grants) > _MOST_GRANTS:
            del self.grants[min(self.grants)]

    def pop_grant(self, frame: int) -> UplinkGrant | None:
        """This frame's grant, if there is one. Those for earlier frames have expired."""
        grant = self.grants.get(frame)
        self.grants = {later: kept for later, kept in self.grants.items() if later > frame}
        return grant


_Session = TypeVar("_Session", bound=Session)


class SessionLoop(ABC, Generic[_Session]):
    """A node transmits only in answer to a beacon for which it holds a grant."""

    def __init__(
        self,
        testbed: Testbed,
        node: Node,
        payload: Payload,
        radio: Radio,
        link: Link,
        hello: Hello | UserHello,
        follower: Follower | None,
    ) -> None:
        layout, self._follower = payload.layout, follower
        hello = follower.greeting(hello) if follower else hello
        self._node, self._layout, self._radio, self._link = node, layout, radio, link
        self._hello, self._synchronizer = hello, BeaconSynchronizer(testbed, node, layout, radio)
        self._modem: LinkModem | None = None
        if isinstance(link, AirLink):
            self._modem = LinkModem(testbed, node, layout, radio, link)
            self._hello = replace(hello, terms=compact(hello.terms))
            self._synchronizer = self._modem.synchronizer
        self._forgotten_ticks = (4 + layout.control_frames) * layout.period
        self._gone_ticks = self._forgotten_ticks + round(_CPU_GONE_S * layout.sample_rate_hz)
        self._session: _Session | None = None
        self._last_session: _Session | None = None
        self._replaced_id: int | None = None
        self._stopped, self._underflows = False, 0
        self.watchdog: Callable[[], None] = lambda: None
        """It is called in every frame, and may raise an error that ends the node."""
        self.dispatcher = Dispatcher(link)
        self.dispatcher.on(Welcome, self._on_welcome)
        self.dispatcher.on(UplinkGrant, self._on_grant)
        self.dispatcher.on(Refusal, self._on_refusal)
        self.dispatcher.on(Farewell, self._on_farewell)
        warm_up(payload)
        if follower:
            follower.attach(self.dispatcher, self.stop, radio.now() / layout.sample_rate_hz)

    def run(self) -> None:
        """Serve whichever CPU there is, until this node is stopped, interrupted or refused."""
        self._radio.prepare_to_transmit()
        try:
            while not self._stopped:
                self.watchdog()
                if self._session:
                    self._serve(self._session)
                elif self._modem:
                    self._ask_to_join_by_air(self._modem)
                else:
                    self._ask_to_join()
        finally:
            self._link.send(Farewell())

    def stop(self) -> None:
        """Queue no more bursts, and make `run` return. A message's handler may call this."""
        self._stopped, self._session = True, None

    @abstractmethod
    def _open_session(self, session: int) -> _Session:
        """The state to begin with, when a CPU welcomes this node that it does not serve."""

    @abstractmethod
    def _take_grant(self, session: _Session, grant: UplinkGrant) -> None: ...

    @abstractmethod
    def _serve_frame(self, session: _Session) -> None:
        """Wait for the next beacon, answer it, and report to the CPU."""

    def _ask_to_join(self) -> None:
        self._link.send(self._hello)
        self._radio.wait_until(self._radio.now() + round(_HELLO_S * self._layout.sample_rate_hz))
        self._finished_bursts()
        self.dispatcher.dispatch()

    def _ask_to_join_by_air(self, modem: LinkModem) -> None:
        """The link answers invitations by itself, until it has an address and is polled."""
        self._hear_control(self._synchronizer.hear(None))
        self._finished_bursts()
        if self._link.has_turn() and not self._session:
            self._link.send(self._hello)
        modem.speak()

    def _hear_control(self, frame: int | None) -> None:
        """With control by air, take the messages that follow a beacon, once it is answered."""
        if modem := self._modem:
            association = modem.link.association
            modem.listen(frame)
            if modem.link.association != association:
                self._session = None
            self.dispatcher.dispatch()
            if self._follower:
                now_s = self._radio.now() / self._layout.sample_rate_hz
                self._follower.note_contact(now_s, modem.link.association is not None)

    def _serve(self, session: _Session) -> None:
        _log.info("%s has joined the CPU", self._node)
        # Each session has a lock of its own. By air, that is the one on which the node joined.
        if not self._modem:
            self._synchronizer.lock = None
        while self._session is session:
            self.watchdog()
            self._serve_frame(session)
            if self._modem:
                self._modem.speak()
            quiet_ticks = self._radio.now() - session.heard_ticks
            if self._session is session and quiet_ticks > self._gone_ticks:
                self._session = None
            elif quiet_ticks > self._forgotten_ticks:
                self._link.send(self._hello)  # The CPU may have given up on us, or be a new one.
        self._synchronizer.lock = None
        if self._session is None and not self._stopped:
            _log.info("%s has lost the CPU; it is silent, and waits for it to return", self._node)

    def _session_of(self, session: int) -> _Session | None:
        """None if a message that names this session is to be ignored."""
        return self._session if self._session and self._session.id == session else None

    def _on_welcome(self, welcome: Welcome) -> None:
        """A late one from the session before must not make a node leave a CPU that is there."""
        last, now = self._last_session, self._radio.now()
        cpu_is_there = last and now - last.heard_ticks <= self._gone_ticks
        if self._stopped or (cpu_is_there and welcome.session == self._replaced_id):
            return
        if self._session is None or self._session.id != welcome.session:
            if last and last.id != welcome.session:
                self._replaced_id = last.id
            self._session = self._last_session = self._open_session(welcome.session)
        self._session.heard_ticks = now

    def _on_grant(self, grant: UplinkGrant) -> None:
        if session := self._session_of(grant.session):
            session.heard_ticks = self._radio.now()
            self._take_grant(session, grant)

    def _finished_bursts(self) -> list[BurstReport]:
        reports = self._radio.finished_bursts()
        self._underflows += sum(report.outcome == Outcome.UNDERFLOW for report in reports)
        return self._modem.others(reports) if self._modem else reports

    def _strays(self) -> int | None:
        """How many bursts may have left at a wrong time. None on a radio with timestamps."""
        return None if self._radio.capabilities.timestamps else self._underflows

    def _on_refusal(self, refusal: Refusal) -> None:
        raise InputError(f"the CPU refused {self._node}: {refusal.reason}")

    def _on_farewell(self, farewell: Farewell) -> None:
        if self._session and farewell.session in (None, self._session.id):
            self._session = None
