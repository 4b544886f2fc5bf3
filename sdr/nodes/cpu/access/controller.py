"""The CPU's dealings with live users, as its main loop sees them."""

from sdr.control.messages import AccessGrant, Farewell
from sdr.errors import RunError
from sdr.nodes.cpu.access.scheduler import AccessScheduler, Acknowledgements, PendingSlot
from sdr.nodes.cpu.access.ue_registry import UeRegistry
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.event_log import listed
from sdr.nodes.cpu.reliability import Reliability
from sdr.payloads.cellfree.ground_truth import Slot, unpack_slot

_STRAGGLER_S, _STRAGGLER_FRAMES = 0.5, 40


class AccessController:
    def __init__(
        self,
        cpu: CpuContext,
        aps: ApRegistry,
        reliability: Reliability,
        acknowledgements: Acknowledgements,
    ) -> None:
        testbed, layout = self._testbed, self._layout = cpu.testbed, cpu.layout
        self._hub, self._events, self._acknowledgements = cpu.hub, cpu.events, acknowledgements
        self._aps, self._wait, self.users = aps, cpu.wait, UeRegistry(cpu, aps.session)
        self.slots = AccessScheduler(cpu, self.users, aps, reliability, acknowledgements)
        pipeline_s = layout.access_frames * layout.period_s + 2 * testbed.control.latency_s
        frames = _STRAGGLER_FRAMES + testbed.access.users  # one user is ranged in each
        self._cpu = cpu
        self._step_s = max(_STRAGGLER_S, frames * layout.period_s) + 4 * pipeline_s
        self._without_aps_s = 0.0
        self._came_in: int | None = None
        """The session in which enough users were heard for the sum to begin."""

    @property
    def _straggler_s(self) -> float:
        """Ranging and training take a few turns of each node."""
        return self._step_s + 6 * self._cpu.hub.turn_frames * self._layout.period_s

    def have_come(self) -> bool:
        """Whether the APs have heard every user, or some and the rest have been waited for."""
        if (arriving := self._arriving()) == self._testbed.access.users or (
            arriving and not self._is_waiting() and self._idle_s() > self._straggler_s
        ):
            self._came_in = self.users.session
        return self._came_in == self.users.session

    def are_awaited(self, awaits_aps: bool) -> bool:
        """Whether the lack of a sum is due to the users. It raises when the CPU gives up."""
        if not any(member.lock for member in self._aps.members.values()):
            self._without_aps_s = self._events.time_s
            return False
        if awaits_aps:  # one that is still to come may be the one that hears them
            self._without_aps_s = self._events.time_s
        if (came := self.have_come()) and self._arriving():
            return False
        if self._is_waiting():
            self._wait.announce(self.users.noun, self.users.absent())
        elif not self.users.members or (
            self._idle_s() > 3 * self._straggler_s and (self._wait.is_over() or not came)
        ):
            raise RunError(self._diagnosis())
        return True

    def record(self, slot: PendingSlot, contributors: list[ApContext]) -> Slot:
        self.slots.release(slot)
        of_aps = [slot.truths.get(member.peer, b"") for member in contributors]
        of_users = {user.id: slot.truths.get(user.peer, b"") for user in slot.heard}
        return unpack_slot(self._testbed, self._layout.blocks, slot.number, of_aps, of_users)

    def dismiss(self) -> None:
        session, acknowledged = self.users.session, self._acknowledgements()
        for user in self.users.members.values():
            grant = AccessGrant(session=session, acknowledgement=acknowledged.get(user.id))
            self._hub.send(user.peer, grant)
        self._hub.broadcast(self.users.peers, Farewell(session=session))

    def _arriving(self) -> int:
        return sum(user.arrives for user in self.users.locked())

    def _is_waiting(self) -> bool:
        """Once a run has begun without some users, it does not wait for those again."""
        wanted = self._testbed.access.users if self._came_in is None else 1
        return len(self.users.members) < wanted and not self._wait.is_over()

    def _diagnosis(self) -> str:
        if not self.users.members:
            return (
                f"no user has been there for {self._testbed.control.start_wait_s:g} s; start each "
                "with `python -m sdr.run_ue --id N` and the same config, or raise "
                "control.start_wait_s"
            )
        if locked := self.users.locked():
            since_s = self._wait.began_s
            troubles = filter(None, (self._events.trouble(user.node, since_s) for user in locked))
            return f"no sum can be made: {next(troubles, 'the APs hear no user')}"
        return (
            f"{listed('user', sorted(self.users.members))} cannot follow the beacon; check the "
            "antennas and ues.radio.clock, raise ota.p_max_dbm, or lower a receive gain that clips"
        )

    def _idle_s(self) -> float:
        """The time since the last event that let the ranging of a user begin."""
        began_s = max(self.users.progress_s, self._without_aps_s, self._wait.began_s)
        return self._events.time_s - began_s
