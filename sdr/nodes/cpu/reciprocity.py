"""Turning soundings into each AP's calibration, and the APs' channels into a combiner."""

import statistics
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from dsp.arrays import Complex
from dsp.channel_estimation import energy
from dsp.precoding import choose_combiner, least_precoder_power
from dsp.reciprocity import compress, fit_ap_ratios, fit_cpu_ratios, misfit, uplink_from_downlink
from dsp.units import from_db, to_db
from sdr.control.messages import Alignment, Combiner, DownlinkReport, SoundingGrant, Status, next_id
from sdr.control.numbers import coarse, coarse_under, single
from sdr.nodes.cpu.allocation import stack_rows
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry, Coherence
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.reliability import Reliability
from sdr.nodes.cpu.sent_trims import SentTrims
from sdr.nodes.cpu.trims import HIT, TYPICAL_DISTORTION, TrimLoop
from sdr.nodes.precoder import Ratios, precoder_for
from sdr.phy.sounding import Sounding
from sdr.results import Aligned

_WORST_MISFIT = 0.1
_ROUGHEST_RATIOS = 5e-5  # the error that sending them in few bytes may add
_TOO_FAST = 0.15  # cycles of Doppler spread in a frame
_RETRY_S = 0.5
_STALE = 1.4  # the worst AP's power may grow this much before the combiner is chosen again
_COMBINER_FRAMES = 3
_MOST_DOUBTED = 2
_COMBINER_SUBCARRIERS = 4


@dataclass(frozen=True)
class _HeardSlot:
    frame: int
    grant: SoundingGrant
    samples: Complex
    clipped: bool
    thermal: float
    time_s: float


class ReciprocityCalibrator:
    """A sounding is measured once both its samples and the AP's downlink of that time are there."""

    def __init__(self, cpu: CpuContext, aps: ApRegistry, reliability: Reliability) -> None:
        self._cpu, self._testbed, self._layout, self._events = (
            cpu,
            cpu.testbed,
            cpu.layout,
            cpu.events,
        )
        self._aps, self._reliability = aps, reliability
        self._slots: dict[ApContext, _HeardSlot] = {}
        self._downlinks: WeakKeyDictionary[ApContext, DownlinkReport] = WeakKeyDictionary()
        aps.listeners.append(self._on_status)
        self.combiner: Combiner | None = None
        self._cpu_ratios: Complex | None = None
        self._calibrations, self._costs_moved = 0, False
        self._chosen_s, self._chosen_cost = 0.0, np.inf

    def take_slot(
        self,
        member: ApContext,
        frame: int,
        grant: SoundingGrant,
        samples: Complex | None,
        clipped: bool,
        thermal: float,
    ) -> None:
        """Take the slot in which an AP was to sound. Without samples it is sounded again."""
        if samples is None:
            member.being_sounded = False
        else:
            self._slots[member] = _HeardSlot(
                frame, grant, samples.copy(), clipped, thermal, self._events.time_s
            )

    def measure(self) -> None:
        """Measure the soundings that are complete, and give up on those that never will be."""
        since_s = self._events.time_s - self._cpu.answer_frames * self._layout.period_s
        for member, slot in list(self._slots.items()):
            reported, current = (
                self._downlinks.get(member),
                self._aps.members.get(member.id) is member,
            )
            if current and member.lock == slot.grant.lock:
                if reported and reported.sounded_frame == slot.frame:
                    self._measure(member, slot, self._downlinks.pop(member))
                elif slot.time_s > since_s:
                    continue
                else:
                    self._reliability.note_lapse(member, "unsounded")
            del self._slots[member]
            member.being_sounded = False

    def _on_status(self, member: ApContext, status: Status) -> None:
        self._costs_moved |= status.precoder is not None
        if status.downlink and status.downlink.sounded_frame is not None:
            self._downlinks[member] = status.downlink

    def _measure(self, member: ApContext, heard: _HeardSlot, reported: DownlinkReport) -> None:
        slot, clipped, noise_variance = heard.samples, heard.clipped, heard.thermal
        sounder = self._layout.sounders[len(reported.downlink)]
        sent = member.budget / from_db(heard.grant.backoff_db)
        if sounding := sounder.measure(slot, sent):
            # An error in a sounding would stay for the whole run, so one that was hit is repeated.
            power = energy(sounding.uplink.response) / sounding.uplink.response[:, 0].size
            thermal = noise_variance * len(reported.downlink) / (2 * sent)
            hit = sounding.uplink.noise_variance > HIT * (thermal + TYPICAL_DISTORTION * power)
            member.doubted = member.doubted + 1 if hit else 0
            if 0 < member.doubted <= _MOST_DOUBTED:
                return
            member.sounded, member.doubted = (sounding, reported), 0
            if not member.misfit:
                self._aps.progress_s = self._events.time_s
            return
        if member.misfit:
            member.rest_until_s = self._events.time_s + _RETRY_S
        member.misfit = True
        remedy = "lower the CPU's rx_gain_db" if clipped else "raise ota.p_max_dbm"
        self._events.alarm(
            "unheard",
            member.node,
            f"the CPU does not hear AP {member.id}; check its antennas, {remedy}, "
            "or raise frame.latency_samples",
        )

    def align(self) -> None:
        """Calibrate the sounded APs. The CPU's ratios stay while any AP uses them."""
        members = list(self._aps.members.values())
        sounded = {member: member.sounded for member in members if member.sounded}
        if not sounded:
            return
        if self._cpu_ratios is None or not any(member.coherence for member in members):
            uplinks = [sounding.uplink.response for sounding, _ in sounded.values()]
            self._cpu_ratios = fit_cpu_ratios(
                uplinks,
                [
                    self._layout.on_subcarriers(reported.downlink)
                    for _, reported in sounded.values()
                ],
            )
            self._chosen_cost = np.inf
        for member, (sounding, reported) in sounded.items():
            member.sounded = None
            self._align(member, sounding, reported, self._cpu_ratios)
        self._choose_combiner()

    def follow_channels(self) -> None:
        """Take the APs' power reports, and choose the combiner again if it has gone stale."""
        if self.combiner is None or not self._costs_moved:
            return
        costs, answered = [], True
        for member in self._aps.members.values():
            if not (coherence := member.coherence):
                continue
            report = member.precoder
            current = report and report.calibration == coherence.alignment.calibration
            if report and current and report.combiner == self.combiner.id:
                coherence.cost, coherence.need = report.cost, report.need
                if not coherence.too_costly:  # Its cost would hide that the others' has grown.
                    costs.append(report.cost)
            elif coherence.cost is not None and self._aps.is_fresh(member):
                answered = False
        # The first to answer need not be the neediest.
        waited_s = (self._cpu.answer_frames + self._cpu.turn_frames) * self._layout.period_s
        if not answered and self._events.time_s - self._chosen_s < waited_s:
            return
        worst = float(stack_rows(costs).sum(axis=1).max()) if costs else 0
        self._chosen_cost = min(self._chosen_cost, worst or np.inf)
        rested = self._events.time_s - self._chosen_s > _COMBINER_FRAMES * self._layout.period_s
        self._costs_moved = not rested
        if rested and worst > _STALE * self._chosen_cost:
            self._choose_combiner()

    def _align(
        self, member: ApContext, sounding: Sounding, reported: DownlinkReport, ratios: Complex
    ) -> None:
        events, uplink, ap = self._events, sounding.uplink.response, member.id
        downlink = self._layout.on_subcarriers(reported.downlink)
        ap_ratios = fit_ap_ratios(uplink, downlink, ratios)
        if not self._testbed.calibration.reciprocity:
            # Assume equal RF chains, and fit only a common gain, so that powers stay in bounds.
            ratios = np.ones_like(ratios)
            ap_ratios = np.full_like(ap_ratios, (energy(uplink) / energy(downlink)) ** 0.5)
        error = misfit(uplink, downlink, ratios, ap_ratios)
        noise = sounding.uplink.error_variance * uplink.size / energy(uplink) + reported.error
        member.misfit = self._testbed.calibration.reciprocity and error > _WORST_MISFIT + 4 * noise
        if member.misfit:
            self._reject(member, error)
            return
        self._calibrations += 1
        close = min(noise / 4, _ROUGHEST_RATIOS)
        alignment = Alignment(
            session=self._aps.session,
            lock=member.lock,
            calibration=self._calibrations,
            advance_samples=single(sounding.late_samples),
            cpu_ratios=coarse_under(compress(ratios, close), close),
            ap_ratios=coarse_under(compress(ap_ratios, close), close),
        )
        applied = Ratios.of(alignment, self._layout.ofdm)
        trims = TrimLoop(self._layout, events.time_s)
        member.coherence = Coherence(alignment, applied, trims, SentTrims(alignment), events.time_s)
        self._aps.progress_s = events.time_s
        events.note("sounded", member.node, f"AP {ap} is sounded")
        events.add(
            Aligned(events.time_s, ap, sounding.late_samples, to_db(error), ratios, ap_ratios)
        )

    def _reject(self, member: ApContext, error: float) -> None:
        member.rest_until_s = self._events.time_s + _RETRY_S
        remedy = "check that it sends and receives on the same antennas, and that no receiver clips"
        if member.doppler_hz * self._layout.period_s > _TOO_FAST:
            remedy = "its channel moves too fast for this frame, so lower frame.data_symbols"
        text = f"the uplink of AP {member.id} does not match its downlink ({to_db(error):.0f} dB)"
        self._events.alarm("not reciprocal", member.node, f"{text}; {remedy}")
        members = self._aps.members.values()
        if 2 * sum(other.misfit for other in members) > len(members):
            for other in members:  # then it is the CPU's own chains that have moved
                other.coherence = None

    def _choose_combiner(self) -> None:
        layout, aps = self._layout, self._aps
        known = [
            (member.coherence, layout.on_subcarriers(member.downlink), member.budget)
            for member in aps.members.values()
            if member.coherence and member.downlink is not None
        ]
        if not known:
            return
        step = layout.ofdm.used // _COMBINER_SUBCARRIERS
        uplinks = []
        for coherence, downlink, budget in known:
            uplink = uplink_from_downlink(downlink, *coherence.ratios)[..., step // 2 :: step]
            uplinks.append(uplink.transpose(2, 0, 1) * budget**0.5)
        # An AP that no combiner can serve, say for a dead antenna, must not bend it for the rest.
        needs = [least_precoder_power(uplink, layout.streams) for uplink in uplinks]
        most = statistics.median_low(needs) * from_db(self._testbed.ota.max_penalty_db)
        served = [uplink for uplink, need in zip(uplinks, needs, strict=True) if need <= most]

        old = self.combiner
        if old and any(coherence.cost is not None for coherence, _, _ in known):
            matrix = choose_combiner(served, layout.streams, old.matrix, iterations=12)
        else:
            matrix = choose_combiner(served, layout.streams)
        self.combiner = Combiner(next_id(old.id if old else 0), coarse(matrix))
        self._chosen_s, self._chosen_cost, self._costs_moved = self._events.time_s, np.inf, True
        for coherence, downlink, budget in known:
            coherence.combiner = self.combiner.id
            coherence.trims.forget_image()
            if coherence.cost is not None:  # stands in until the AP reports on the new combiner
                trim = coherence.sent.trim
                precoder = precoder_for(
                    layout.ofdm, downlink, coherence.ratios, matrix, trim, trim.frame
                )
                coherence.cost = precoder.gains / budget
                coherence.need = float(coherence.cost.sum())
