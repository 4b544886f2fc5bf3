"""How an AP or a live user follows the CPU from one point of a campaign to the next."""

import json
import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from msgspec.structs import replace

from sdr.config import Testbed, override
from sdr.control.air.link import AirLink
from sdr.control.base import Link
from sdr.control.dispatcher import Dispatcher
from sdr.control.messages import (
    Farewell,
    Hello,
    Reconfiguration,
    ReconfigurationReply,
    Switchover,
    UserHello,
    Welcome,
)
from sdr.errors import AirsumError, InputError
from sdr.identity import Node
from sdr.nodes.air_control import dimensions_of
from sdr.nodes.reconfiguration import P_MAX, limits_passed, reconfigured
from sdr.payloads.base import Payload
from sdr.phy.layout import Layout
from sdr.radio import Radio

_log = logging.getLogger(__name__)

_FIRST_SEARCH_S, _SEARCH_S, _FRAMES_TO_JOIN = 15.0, 2.0, 8

_Hello = TypeVar("_Hello", bound=Hello | UserHello)


def search_s(testbed: Testbed, layout: Layout, *, first: bool) -> float:
    """How long a node tries to join a point by air, at `first` or again, before it gives up."""
    frames = _FRAMES_TO_JOIN * (2 + testbed.aps.count + len(testbed.live_users))
    return (_FIRST_SEARCH_S if first else _SEARCH_S) + frames * layout.period_s


@dataclass(frozen=True)
class _Configuration:
    id: int
    testbed: Testbed
    payload: Payload
    asked_dbm: float
    bound: str = ""


class Follower:
    """It stops the node when the config is to change, and its owner then makes the node anew.

    The radio stays open, with the gains of the node's own config. By air a node can hear only a
    frame that it knows, so it goes back to its own after each point, where the CPU can find it.
    A node with an `objection` follows no campaign.
    """

    def __init__(
        self, testbed: Testbed, payload: Payload, node: Node, link: Link, objection: str = ""
    ) -> None:
        self._node, self._link, self._objection = node, link, objection
        self._own = _Configuration(0, testbed, payload, testbed.ota.p_max_dbm)
        self._current = self._prepared = self._next = self._own
        self._stop: Callable[[], None] = lambda: None
        self._was_welcomed, self._heard_s = False, 0.0
        self._is_due, self._problem = False, ""

    @property
    def testbed(self) -> Testbed:
        return self._current.testbed

    @property
    def payload(self) -> Payload:
        return self._current.payload

    def greeting(self, hello: _Hello) -> _Hello:
        """A node that keeps to a lower power limit still agrees with the CPU."""
        current = self._current
        terms = hello.terms | {P_MAX: json.dumps(float(current.asked_dbm))}
        return replace(hello, terms=terms, configuration=current.id, bound=current.bound)

    def attach(self, dispatcher: Dispatcher, stop: Callable[[], None], now_s: float) -> None:
        self._stop, self._was_welcomed, self._heard_s = stop, False, now_s
        dispatcher.on(Reconfiguration, self._on_reconfiguration)
        dispatcher.on(Switchover, self._on_switchover)
        dispatcher.on(Welcome, self._on_welcome)
        dispatcher.on(Farewell, self._on_farewell)

    def note_contact(self, now_s: float, has_address: bool) -> None:
        """For a node whose control goes by air, in every frame."""
        if has_address:
            self._heard_s = now_s
        patience_s = search_s(self.testbed, self.payload.layout, first=not self._was_welcomed)
        if now_s - self._heard_s > patience_s:
            self._change_to(self._own)

    def switch(self, radio: Radio) -> bool:
        """Call when the node has stopped. False if that was not for a change of config."""
        if not self._is_due:
            return False
        self._is_due = False
        # A radio takes bursts in order, so those that are queued must end before a new frame.
        layout = self.payload.layout
        queued = layout.uplink_start + (layout.access_frames + 2) * layout.period
        radio.wait_until(radio.now() + queued)
        radio.finished_bursts()
        self._current = self._next
        dimensions = dimensions_of(self.testbed, self.payload.layout)
        if dimensions and isinstance(self._link, AirLink):
            self._link.change_frame(dimensions)
        if self._current.id:
            but = f", but keeps to its own {self._current.bound}" * bool(self._current.bound)
            _log.info("%s follows the CPU to the next point of its campaign%s", self._node, but)
        return True

    def _on_reconfiguration(self, message: Reconfiguration) -> None:
        try:
            if message.id != self._prepared.id:
                self._prepared = self._prepare(message)
        except AirsumError as error:
            cause = re.sub("^override: ", "", str(error))
            problem = f"{self._node} cannot follow the campaign: {cause}"[:1000]
            self._link.send(ReconfigurationReply(id=message.id, problem=problem))
            if problem != self._problem:
                _log.warning("%s", problem)
            self._problem = problem
            return
        if message.deferred:
            self._link.send(ReconfigurationReply(id=message.id))
        else:
            self._change_to(self._prepared)

    def _prepare(self, message: Reconfiguration) -> _Configuration:
        own = self._own
        if not message.id:
            return own
        if self._objection:
            raise InputError(self._objection)
        asked = reconfigured(own.testbed, message)
        limits = limits_passed(own.testbed, asked)
        testbed = override(asked, limits)
        payload = own.payload.reconfigured(testbed)
        # Whatever can be refused is refused now, while the node can still say so and go on.
        dimensions_of(testbed, payload.layout)
        payload.terms()
        bound = " and ".join(f"{key} of {limit:g}" for key, limit in limits.items())
        return _Configuration(message.id, testbed, payload, asked.ota.p_max_dbm, bound)

    def _on_switchover(self, message: Switchover) -> None:
        if message.id == self._prepared.id:
            self._was_welcomed = False
            self._change_to(self._prepared)

    def _on_welcome(self, _: Welcome) -> None:
        self._was_welcomed = True

    def _on_farewell(self, _: Farewell) -> None:
        if isinstance(self._link, AirLink):
            self._change_to(self._own)

    def _change_to(self, configuration: _Configuration) -> None:
        if configuration.id != self._next.id:
            self._next, self._is_due = configuration, True
            self._stop()
