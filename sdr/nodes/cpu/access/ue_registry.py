"""Which live users there are, and the power and timing that the CPU sets for each."""

import statistics
from dataclasses import dataclass

from dsp.units import to_db
from sdr.control.base import Peer
from sdr.control.messages import AccessGrant, Ranging, UserHello, UserStatus
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.registry import Member, Registry

_MOST_MISSES = 8
_RETRY_S = 0.25
_LOOP_GAIN = 0.25
_POWER_RANGE_DB = 120
_SHORTFALL_DB = 3


@dataclass(eq=False)
class UeContext(Member):
    status: UserStatus | None = None
    advance_samples: float | None = None
    """None until it has been ranged."""
    power_dbm: float = 0.0
    being_ranged: bool = False
    arrives: bool = False
    """The APs have heard its pilots since it was ranged."""
    misses: int = 0
    grant: AccessGrant | None = None
    """The latest that it was sent."""


class UeRegistry(Registry[UeContext]):
    noun, _article, _event_prefix = "user", "a", "user "
    _role, _context = "ue", UeContext

    def __init__(self, cpu: CpuContext, session: int) -> None:
        super().__init__(cpu, session)
        cpu.dispatcher.on(UserHello, self._admit)
        cpu.dispatcher.on(UserStatus, self._on_status)

    def locked(self) -> list[UeContext]:
        """The users that could send now."""
        users = self.members.values()
        return [u for u in users if u.status and u.status.locked and self.is_fresh(u)]

    def _on_status(self, peer: Peer, status: UserStatus) -> None:
        user = self._by_peer.get(peer)
        if user is None or status.session != self.session:
            return
        if before := user.status:
            if status.serial <= before.serial:
                return
            if status.timing != before.timing:
                user.advance_samples, user.arrives = None, False
            if status.late > before.late:
                text = "missed its slot; raise frame.turnaround_s, or unload its host"
                self._alarm("late", user, text)
        user.status, user.heard_s = status, self._events.time_s

    def take_ranging(self, user: UeContext, found: list[Ranging], listeners: int) -> None:
        """Set a user's timing and power from its ranging burst, which these APs `found`."""
        if not (found and user.status):
            user.rest_until_s = self._events.time_s + _RETRY_S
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

        Each reading gives a setting and not a step, so a late report cannot cause overshoot.
        """
        if user.advance_samples is None:
            return
        if not user.arrives:
            self._events.note("user heard", user.node, f"the APs hear {user.node}")
        user.arrives, user.misses = True, 0
        advance = user.advance_samples + _LOOP_GAIN * (advance_samples - user.advance_samples)
        most = self._cpu.layout.sounding_samples
        user.advance_samples = max(-most, min(most, advance))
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
        self._events.alarm(f"user {kind}", user.node, f"{user.node} {text}")
