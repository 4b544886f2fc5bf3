"""The CPU's dealings with live users, as its main loop sees them."""

import time

from sdr.config import Testbed
from sdr.control.base import Hub
from sdr.control.messages import AccessGrant, Farewell
from sdr.errors import RunError
from sdr.nodes.cpu.access.scheduler import AccessScheduler, Acknowledgements, PendingSlot
from sdr.nodes.cpu.access.ue_registry import UeRegistry
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry
from sdr.nodes.cpu.event_log import EventLog, listed
from sdr.payloads.cellfree.ground_truth import Slot, unpack_slot
from sdr.phy.layout import Layout

_STRAGGLER_S, _STRAGGLER_FRAMES = 0.5, 40


class AccessController:
    def __init__(
        self,
        testbed: Testbed,
        layout: Layout,
        hub: Hub,
        journal: EventLog,
        acknowledgements: Acknowledgements,
    ) -> None:
        self._testbed, self._layout, self._journal = testbed, layout, journal
        self._acknowledgements = acknowledgements
        self._users = users = UeRegistry(testbed, layout, hub, journal)
        self.roster = ApRegistry(testbed, layout, users, journal)
        self.slots = AccessScheduler(testbed, layout, users, self.roster, journal, acknowledgements)
        pipeline_s = layout.access_frames * layout.period_s + 2 * testbed.control.latency_s
        frames = _STRAGGLER_FRAMES + testbed.access.users  # one user is ranged in each
        self._straggler_s = max(_STRAGGLER_S, frames * layout.period_s) + 4 * pipeline_s
        self._announced: list[int] = []
        self._without_aps_s = 0.0
        self._came_in: int | None = None
        """The session in which the users have come."""
        self.reset()

    def reset(self) -> None:
        """Statistics flow, so any wait starts now."""
        self._since = time.monotonic(), self._journal.time_s

    def have_come(self) -> bool:
        """Whether the APs have heard every user, or some and the rest have been waited for."""
        if (arriving := self._arriving()) == self._testbed.access.users or (
            arriving and not self._is_waiting() and self._idle_s() > self._straggler_s
        ):
            self._came_in = self._users.session
        return self._came_in == self._users.session

    def are_awaited(self, awaits_aps: bool) -> bool:
        """Call while no sum can be planned. Whether that is for want of users; raises at last."""
        if not any(member.lock for member in self.roster.members.values()):
            self._without_aps_s = self._journal.time_s
            return False
        if awaits_aps:  # one that is still to come may be the one that hears them
            self._without_aps_s = self._journal.time_s
        if (came := self.have_come()) and self._arriving():
            return False
        if self._is_waiting():
            self._announce()
        elif not self._users.members or (
            self._idle_s() > 3 * self._straggler_s and (self._wait_is_over() or not came)
        ):
            raise RunError(self._diagnosis())
        return True

    def record(self, slot: PendingSlot, contributors: list[ApContext]) -> Slot:
        self.slots.release(slot)
        of_aps = [slot.copies.get(member.peer, b"") for member in contributors]
        of_users = {user.id: slot.copies.get(user.peer, b"") for user in slot.heard}
        return unpack_slot(self._testbed.access, self._layout.blocks, slot.number, of_aps, of_users)

    def dismiss(self) -> None:
        acknowledged = self._acknowledgements()
        for user in self._users.members.values():
            news = acknowledged.get(user.id)
            self._users.send(
                user.peer, AccessGrant(session=self._users.session, acknowledgement=news)
            )
            self._users.send(user.peer, Farewell())

    def _arriving(self) -> int:
        return sum(user.arrives for user in self._users.locked())

    def _is_waiting(self) -> bool:
        """Once a run has begun without some users, it does not wait for those again."""
        wanted = self._testbed.access.users if self._came_in is None else 1
        return len(self._users.members) < wanted and not self._wait_is_over()

    def _wait_is_over(self) -> bool:
        wall_s, air_s = self._since
        waited_s = max(time.monotonic() - wall_s, self._journal.time_s - air_s)
        return waited_s >= self._testbed.control.start_wait_s

    def _announce(self) -> None:
        absent = [
            user.id for user in self._testbed.live_users if user.id not in self._users.members
        ]
        if absent != self._announced:
            self._announced, wait_s = absent, self._testbed.control.start_wait_s
            self._journal.note(
                "waiting", None, f"waiting up to {wait_s:g} s for {listed('user', absent)}"
            )

    def _diagnosis(self) -> str:
        if not self._users.members:
            return (
                f"no user has been there for {self._testbed.control.start_wait_s:g} s; start each "
                "with `python -m sdr.run_ue --id N` and the same config, or raise "
                "control.start_wait_s"
            )
        if locked := self._users.locked():
            troubles = (user.trouble for user in locked if user.trouble)
            return f"no sum can be made: {next(troubles, 'the APs hear no user')}"
        return (
            f"{listed('user', sorted(self._users.members))} cannot follow the beacon; check the "
            "antennas and ues.radio.clock, raise ota.p_max_dbm, or lower a receive gain that clips"
        )

    def _idle_s(self) -> float:
        """Since a user could last have begun to be ranged."""
        began_s = max(self._users.joined_s, self._without_aps_s, self._since[1])
        return self._journal.time_s - began_s
