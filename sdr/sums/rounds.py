"""What each frame carries while the CPU adds arrays: a part of a round, or else filler."""

import statistics
from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from dsp.arrays import Complex, Real
from sdr.control.messages import FILLER, MOST_WAITING, Part
from sdr.errors import RunError
from sdr.nodes.cpu.allocation import Candidates
from sdr.nodes.cpu.ap_registry import ApRegistry
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.event_log import listed
from sdr.nodes.cpu.layers import likeness_gain
from sdr.nodes.cpu.scheduler import Choice
from sdr.payloads.vectors.framing import Framing
from sdr.results import Frame
from sdr.sums.admission import Admission
from sdr.sums.assembly import Assembly

_POOR = 3.0  # times the usual error, at which a part is worth its air time again
_USUAL_FRAMES = 16
_PROBES_TO_SETTLE, _MOST_TO_SETTLE = 3, 32


@dataclass
class Round:
    assembly: Assembly
    progress_s: float
    """When it began, or a part last came in."""
    first_frame: int | None = None
    frames: int = 0
    blame: Counter[int] = field(default_factory=Counter)
    """Since then, the frames for which each AP could not send."""
    dropped: str = ""
    """Since then, the last reason for which a frame was."""


@dataclass(frozen=True)
class _Ticket:
    part: Part
    aps: tuple[int, ...]
    amplitudes: Real
    width: int
    assembly: Assembly | None = None


class Rounds:
    """Set `wanted`, and some frames later `outcome` holds the next round, or why it failed."""

    def __init__(self, cpu: CpuContext, aps: ApRegistry, framing: Framing, wait_s: float) -> None:
        self._cpu, self._aps, self._framing = cpu, aps, framing
        self.admission = Admission(cpu, aps, framing.room, wait_s)
        self.wanted = False
        self.outcome: Round | RunError | None = None
        self._round: Round | None = None
        self._tickets: dict[int, _Ticket] = {}
        self._errors: deque[float] = deque(maxlen=_USUAL_FRAMES)
        """Of the last few full frames, relative to their power."""
        self._likeness = 1.0
        """Of the last part, as in `Scaling`."""
        # The first frames have twice the error, until each AP's probes have trimmed it.
        probing = -(-_PROBES_TO_SETTLE * cpu.testbed.aps.count // cpu.layout.probe_slots)
        self._unsettled_frames = 8 + min(probing, _MOST_TO_SETTLE)

    def choose(self, sequence: int, ready: Candidates) -> Choice:
        able = {member.id: (member, coherence) for member, coherence in ready}
        may_open = self.wanted and self._unsettled_frames <= 0 and not self._round
        if may_open and (offers := self.admission.open(able)):
            self._round = Round(Assembly(offers, self._framing.room), self._cpu.events.time_s)
        ticket = _Ticket(FILLER, tuple(able), np.ones(len(able)), self._framing.room)
        if round_ := self._round:
            assembly, offers = round_.assembly, round_.assembly.offers
            unable = [ap for ap in offers if ap not in able or able[ap][0].offer != offers[ap]]
            round_.blame.update(unable)
            if not unable and (chosen := assembly.next_part()):
                ticket = _Ticket(
                    chosen[0], assembly.contributors, chosen[1], assembly.width, assembly
                )
        if not ticket.aps:
            return Choice(FILLER, [], ticket.amplitudes)
        self._tickets[sequence] = ticket
        self._tickets.pop(sequence - MOST_WAITING, None)
        likeness = self._frame_likeness(ticket, self._likeness if ticket.assembly else 1.0)
        rows = np.column_stack([ticket.amplitudes, np.full(len(ticket.aps), likeness)])
        return Choice(ticket.part, [able[ap] for ap in ticket.aps], rows)

    def take(self, frame: Frame, lanes: Complex | None) -> None:
        """A frame that has been reviewed, and its decoded `lanes` unless it was dropped."""
        ticket, round_ = self._tickets.pop(frame.sequence), self._round
        self._unsettled_frames -= 1
        if not (round_ and round_.assembly is ticket.assembly):
            round_ = None
        else:
            if round_.first_frame is None:
                round_.first_frame = frame.number
            round_.frames = frame.number - round_.first_frame + 1
        # A frame that lacks an AP is as good as dropped, so that no sum is a mixture.
        if lanes is None or frame.contents is None or frame.contents.contributors != ticket.aps:
            if round_:
                round_.assembly.repeat(ticket.part.index)
                absent = [ap for ap in ticket.aps if frame.aps[ap - 1].state != "in sum"]
                round_.blame.update(absent)
                round_.dropped = frame.dropped or round_.dropped
            return
        width, amplitudes = ticket.width, ticket.amplitudes
        values, error, likeness = self._framing.unpack(lanes, width, ticket.aps, amplitudes)
        sent = float(amplitudes @ amplitudes)
        relative = error / (sent * likeness_gain(self._frame_likeness(ticket, likeness)))
        is_poor = bool(self._errors) and relative > _POOR * statistics.median(self._errors)
        if 2 * width > self._framing.room:
            self._errors.append(relative)
        if round_:
            self._likeness = likeness
            round_.assembly.take(ticket.part.index, values, error, is_poor)
            round_.progress_s, round_.dropped = self._cpu.events.time_s, ""
            round_.blame.clear()

    def supervise(self) -> None:
        """Call in every frame. It ends a round, or goes on without the APs that hold it up."""
        self.admission.answer()
        if not (round_ := self._round):
            return
        offers, members = round_.assembly.offers, self._aps.members
        if not round_.assembly.lacking:
            self.admission.close(round_.assembly.round, offers)
            self.admission.answer()  # The program may end as soon as it has the sum.
            self._end(round_)
        elif withdrawn := [
            ap for ap in offers if ap in members and members[ap].has_withdrawn(offers[ap])
        ]:
            self._go_on_without(round_, withdrawn)
        elif self._cpu.events.time_s - round_.progress_s > self.admission.patience_s:
            most = max(round_.blame.values(), default=0)
            culprits = [ap for ap, count in round_.blame.items() if 2 * count >= most]
            if culprits and len(offers) - len(culprits) >= self._cpu.testbed.control.min_aps:
                self._go_on_without(round_, culprits)
            else:
                self._end(RunError(self._obstacle(round_, culprits)))

    def fail(self, error: RunError) -> None:
        """No AP can be brought into a sum. A program that waits for one is told so."""
        if self.wanted:
            self._end(error)

    def _frame_likeness(self, ticket: _Ticket, likeness: float) -> float:
        return self._framing.frame_likeness(likeness, ticket.width, ticket.amplitudes)

    def _go_on_without(self, round_: Round, aps: list[int]) -> None:
        offers = {ap: offer for ap, offer in round_.assembly.offers.items() if ap not in aps}
        if len(offers) < self._cpu.testbed.control.min_aps:
            self._round = None
            return
        assembly, now_s = Assembly(offers, self._framing.room), self._cpu.events.time_s
        self._round = Round(assembly, now_s, round_.first_frame, round_.frames)

    def _end(self, outcome: Round | RunError) -> None:
        self._round, self.wanted, self.outcome = None, False, outcome

    def _obstacle(self, round_: Round, culprits: list[int]) -> str:
        who = f"{listed('AP', sorted(culprits))} could not send" if culprits else ""
        nodes = [self._aps.members[ap].node for ap in culprits if ap in self._aps.members]
        troubles = [self._cpu.events.trouble(node, round_.progress_s - 1) for node in nodes]
        causes = [who or round_.dropped or "no AP was ready", *[each for each in troubles if each]]
        return (
            f"no part of round {round_.assembly.round} came through in "
            f"{self.admission.patience_s:.0f} s: {'; '.join(causes[:2])}. "
            "`airsum run` or `python -m sdr.run_cpu` with this config gives a verdict"
        )
