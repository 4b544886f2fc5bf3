"""Which live users there are, and the power and timing that the CPU sets for each."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass, field

from dsp.units import to_db
from sdr.config import Testbed
from sdr.control.base import Hub, Peer
from sdr.control.messages import (
    Farewell,
    GroundTruth,
    Ranging,
    Refusal,
    ToAp,
    ToCpu,
    UserHello,
    UserStatus,
)
from sdr.nodes.cpu.event_log import EventLog
from sdr.nodes.terms import differences, terms_of
from sdr.phy.layout import Layout

_GONE_S = 0.5
_MOST_MISSES = 8
_RETRY_S = 0.25
_HOLD_OFF_S = 5.0
_LOOP_GAIN = 0.25
_POWER_RANGE_DB = 120
_SHORTFALL_DB = 3


@dataclass(eq=False)
class UeContext:
    id: int
    peer: Peer
    heard_s: float
    status: UserStatus | None = None
    advance_samples: float | None = None
    """None until it has been ranged."""
    power_dbm: float = 0.0
    being_ranged: bool = False
    rest_until_s: float = 0.0
    arrives: bool = False
    """The APs have heard its pilots since it was ranged."""
    misses: int = 0
    contested_s: float | None = None
    trouble: str = ""
    """The latest alarm about it."""
    hushed_until_s: dict[str, float] = field(default_factory=dict)


class UeRegistry:
    """It stands between the hub and the roster, and takes out what is not the roster's."""

    def __init__(self, testbed: Testbed, layout: Layout, hub: Hub, journal: EventLog) -> None:
        self._testbed, self._hub, self._journal = testbed, hub, journal
        self._fresh_s = 2.5 * layout.period_s + testbed.control.latency_s
        self._gone_s = _GONE_S + 2 * self._fresh_s
        self._most_advance = layout.sounding_samples
        self.session = -1
        self.members: dict[int, UeContext] = {}
        self.joined_s = 0.0
        self.on_copy: Callable[[Peer, GroundTruth], None] = lambda *_: None

    def send(self, peer: Peer, message: ToAp) -> None:
        self._hub.send(peer, message)

    def poll(self) -> list[tuple[Peer, ToCpu]]:
        others: list[tuple[Peer, ToCpu]] = []
        for peer, message in self._hub.poll():
            user = next((user for user in self.members.values() if user.peer == peer), None)
            if isinstance(message, GroundTruth):
                if message.session == self.session:
                    self.on_copy(peer, message)
            elif user is None and isinstance(message, UserHello):
                self._admit(peer, message)
            elif user is None:
                others.append((peer, message))
            elif isinstance(message, Farewell):
                self._remove(user, "has left")
            elif isinstance(message, UserStatus) and message.session == self.session:
                self._take(user, message)
        for user in list(self.members.values()):
            if self._journal.time_s - user.heard_s > self._gone_s:
                self._remove(user, "has stopped answering")
        return others

    def start_afresh(self, session: int) -> None:
        self.session, now_s = session, self._journal.time_s
        self.members = {id_: UeContext(id_, user.peer, now_s) for id_, user in self.members.items()}
        self.joined_s = now_s

    def locked(self) -> list[UeContext]:
        """Those that could send now."""
        since_s = self._journal.time_s - self._fresh_s
        users = self.members.values()
        return [
            user for user in users if user.status and user.status.locked and user.heard_s >= since_s
        ]

    def take_ranging(self, user: UeContext, found: list[Ranging], listeners: int) -> None:
        """What those of `listeners` APs that found it made of a burst at the user's most power."""
        if not (found and user.status):
            user.rest_until_s = self._journal.time_s + _RETRY_S
            text = "is heard by no AP; check its antenna, or raise frame.latency_samples"
            self._alarm("unheard", user, text)
            return
        user.advance_samples = statistics.median(each.late_samples for each in found)
        user.power_dbm, user.misses = user.status.most_dbm, 0
        snr = sum(each.snr for each in found) / listeners
        self._steer(user, user.power_dbm + self._testbed.access.snr_db - to_db(snr + 1e-30), 1.0)

    def take_pilots(
        self, user: UeContext, power_dbm: float, snr: float, advance_samples: float
    ) -> None:
        """The user arrived with `snr` at this power, and this advance would have been right.

        As with trims, each reading gives the setting that was needed, so delay cannot upset it.
        """
        if user.advance_samples is None:
            return
        if not user.arrives:
            self._journal.note("user heard", None, f"the APs hear user {user.id}", user.id)
        user.arrives, user.misses = True, 0
        advance = user.advance_samples + _LOOP_GAIN * (advance_samples - user.advance_samples)
        user.advance_samples = max(-self._most_advance, min(self._most_advance, advance))
        self._steer(user, power_dbm + self._testbed.access.snr_db - to_db(snr), _LOOP_GAIN)

    def take_silence(self, user: UeContext) -> None:
        user.misses += 1
        if user.misses == _MOST_MISSES:
            user.advance_samples, user.arrives = None, False
            text = "has pilots too weak for the APs; check its antenna, or raise access.snr_db"
            self._alarm("unheard", user, text)

    def _steer(self, user: UeContext, needed_dbm: float, gain: float) -> None:
        assert user.status
        most_dbm = user.status.most_dbm
        power_dbm = user.power_dbm + gain * (needed_dbm - user.power_dbm)
        user.power_dbm = max(most_dbm - _POWER_RANGE_DB, min(most_dbm, power_dbm))
        if power_dbm > most_dbm and (short_db := needed_dbm - most_dbm) > _SHORTFALL_DB:
            text = (
                f"is {short_db:.0f} dB short of access.snr_db; lower that, or raise ota.p_max_dbm"
            )
            self._alarm("weak", user, text)

    def _alarm(self, kind: str, user: UeContext, text: str) -> None:
        """The journal's own alarms would hold one user's back for another's."""
        journal = self._journal
        user.trouble = f"user {user.id} {text}"
        if journal.time_s >= user.hushed_until_s.get(kind, 0.0):
            user.hushed_until_s[kind] = journal.time_s + _HOLD_OFF_S
            journal.note(f"user {kind}", None, user.trouble, user.id)

    def _take(self, user: UeContext, status: UserStatus) -> None:
        if user.status and status.serial <= user.status.serial:
            return
        if user.status and status.timing != user.status.timing:
            user.advance_samples, user.arrives = None, False
        if user.status and status.late > user.status.late:
            text = "missed its slot; raise frame.turnaround_s, or unload its host"
            self._alarm("late", user, text)
        user.status, user.heard_s = status, self._journal.time_s

    def _admit(self, peer: Peer, hello: UserHello) -> None:
        id_, count, now_s = hello.user, self._testbed.access.users, self._journal.time_s
        if found := differences(terms_of(self._testbed), hello.terms, "user"):
            self._refuse(peer, "; ".join(found[:4])[:1500] + "; give every node the same config")
        elif not 1 <= id_ <= count:
            self._refuse(peer, f"the CPU has no user {id_}; its ids run from 1 to {count}")
        elif holder := self.members.get(id_):
            # The holder may be this user's last run, which is given up if it stays quiet.
            holder.contested_s = now_s if holder.contested_s is None else holder.contested_s
            if holder.heard_s - holder.contested_s > self._gone_s:
                holder.contested_s = None
                self._refuse(peer, f"another user {id_} is running; stop it, or use another --id")
        else:
            self.members[id_], self.joined_s = UeContext(id_, peer, now_s), now_s
            self._journal.note("user joined", None, f"user {id_} has joined", id_)

    def _refuse(self, peer: Peer, reason: str) -> None:
        self._hub.send(peer, Refusal(reason=reason))
        self._journal.warn("user refused", None, f"refused a user: {reason}")

    def _remove(self, user: UeContext, how: str) -> None:
        del self.members[user.id]
        self._journal.note("user left", None, f"user {user.id} {how}", user.id)
