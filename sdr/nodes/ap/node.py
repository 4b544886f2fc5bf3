"""What an AP does in each frame."""

import math

from calibration.measure.stored import Standing
from dsp.arrays import Complex, Real
from dsp.channel_estimation import energy
from dsp.ofdm import Offsets
from dsp.tracking import wrap
from dsp.units import from_db
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.control.messages import (
    MOST_WAITING,
    Alignment,
    Hello,
    ImageTrim,
    PowerAllocation,
    ProbeReport,
    Resend,
    RoundResult,
    Trim,
    TxReport,
    UplinkGrant,
    Welcome,
)
from sdr.control.numbers import single
from sdr.identity import Node
from sdr.nodes.ap.backlog import HeldBlocks
from sdr.nodes.ap.burst import Probe, uplink_burst
from sdr.nodes.ap.precoding import BurstPrecoders
from sdr.nodes.ap.reporter import Reporter
from sdr.nodes.ap.session import ApSession, Calibration, alignment_fits, grant_fits, images_fit
from sdr.nodes.follower import Follower
from sdr.nodes.pacing import kept_batches
from sdr.nodes.precoder import POWER_MARGIN, Ratios
from sdr.nodes.session_loop import SessionLoop
from sdr.nodes.terms import terms_of
from sdr.payloads.base import Payload
from sdr.payloads.formats import from_row
from sdr.phy.band import max_cfo_hz
from sdr.phy.layout import power_budget
from sdr.phy.lock import Lock
from sdr.phy.sounding import EARLY_SAMPLES
from sdr.radio import Outcome, Radio


class AccessPoint(SessionLoop[ApSession]):
    """One AP, on any radio. It tells the CPU of the `calibration` files that its radio applies."""

    def __init__(
        self,
        testbed: Testbed,
        payload: Payload,
        ap: int,
        radio: Radio,
        link: Link,
        calibration: tuple[Standing, ...] = (),
        follower: Follower | None = None,
    ) -> None:
        hello = Hello(ap=ap, terms=terms_of(testbed, ap) | payload.terms(), calibration=calibration)
        super().__init__(testbed, Node("ap", ap), payload, radio, link, hello, follower)
        self._payload, self._source = payload, payload.source(ap, radio, link)
        self._antennas, self._cpu_antennas = radio.capabilities.antennas, testbed.cpu.antennas
        self._budget = power_budget(testbed, radio.settings)
        self._aps, self._runs_free = testbed.aps.count, max_cfo_hz(testbed, self._node) > 0
        self._marks, self._serial = self._layout.roll_call.marks(ap), 0
        self._on_air: dict[int, tuple[int, float | None]] = {}
        """By its start tick, the frame of each queued burst, and the middle of a sounding."""
        self.dispatcher.on(Alignment, self._on_alignment)
        self.dispatcher.on(Trim, self._on_trim)
        self.dispatcher.on(ImageTrim, self._on_trim)
        self.dispatcher.on(Resend, self._on_resend)
        self.dispatcher.on(RoundResult, self._source.take_result)

    def _serve_frame(self, session: ApSession) -> None:
        # Receive the beacon, which updates the timing, the carrier and the downlink estimate.
        frame = self._synchronizer.hear(session.id)
        self.dispatcher.dispatch()
        lock, locks = self._synchronizer.lock, self._synchronizer.locks
        if session.calibration and not (lock and session.calibration.alignment.lock == locks):
            session.calibration = None
        if lock is None:
            session.reporter.sounding = None
        elif frame is not None and self._session is session:
            if grant := session.pop_grant(frame):
                self._answer(session, grant, lock)
                self._source.after_burst(grant, lock, session.error_db)
            # Take in the blocks that the users have sent meanwhile.
            self._source.hold(session.backlog.hear(frame, locks), session.error_db)
        self._hear_control(frame)
        self._report(session)

    def _answer(self, session: ApSession, grant: UplinkGrant, lock: Lock) -> None:
        """Send a sounding, or zero-force the uplink that reciprocity gives and send the payload."""
        ap, frame, calibration = self._node.id, grant.frame, session.calibration
        combiner = session.combiners.get(grant.combiner_id, frame)
        if allocation := session.allocations.get(grant.allocation_id, frame):
            session.error_db = allocation.error_db
        for slot, sounding in enumerate(grant.soundings):
            if (sounding.ap, sounding.lock) == (ap, self._synchronizer.locks):
                session.calibration = None
                self._send_sounding(session, frame, slot, sounding.backoff_db, lock)
                return
        if calibration is None:
            return
        if (grant.combiner_id and not combiner) or (grant.allocation_id and not allocation):
            session.reporter.lacks = True
        if combiner is None:
            return
        probe_slot = grant.probes.index(ap) if ap in grant.probes else None
        precoders = BurstPrecoders(self._layout, lock, frame, calibration, combiner, probe_slot)
        cost, need = precoders.planning_gains / self._budget, precoders.need / self._budget
        if all(0 < each < math.inf for each in (*cost.tolist(), need, precoders.probe_gain)):
            session.reporter.note_precoder(
                calibration.alignment.calibration, combiner.id, cost, need
            )
            if allocation and allocation.includes(ap):
                images = calibration.images_under(combiner)
                self._send_sum(session, grant, allocation, probe_slot, precoders, images, lock)

    def _send_sum(
        self,
        session: ApSession,
        grant: UplinkGrant,
        allocation: PowerAllocation,
        probe_slot: int | None,
        precoders: BurstPrecoders,
        images: ImageTrim,
        lock: Lock,
    ) -> None:
        layout, calibration, budget = self._layout, session.calibration, self._budget
        if calibration is None or not (encoded := self._encode(session, grant, allocation)):
            return
        start = layout.uplink_start - layout.roll_call.samples
        ticks, offsets = lock.predict(grant.frame, start - calibration.alignment.advance_samples)
        most = budget * POWER_MARGIN / from_db(max(calibration.trim.backoff_db, 0))
        probe = None if probe_slot is None else Probe(probe_slot, most)
        samples, amplitude = uplink_burst(
            layout,
            self._node.id,
            self._marks,
            encoded,
            allocation,
            probe,
            precoders,
            images,
            budget,
            offsets,
        )
        lead_in = layout.opening - layout.roll_call.samples
        if self._transmit(session, grant.frame, samples, ticks, lead_in) and probe:
            facts = (
                amplitude,
                precoders.sensitivity,
                precoders.motion,
                *self._carrier(offsets, probe),
            )
            ids = grant.frame, calibration.trim.id, images.id
            session.reporter.probes.append(ProbeReport(*ids, *map(single, facts)))

    def _encode(
        self, session: ApSession, grant: UplinkGrant, allocation: PowerAllocation
    ) -> tuple[Complex, Real] | None:
        """None if this AP does not hold what the grant asks for."""
        if grant.part:
            return self._source.encode_part(grant.part, allocation.power_factors)
        if (reported := session.reporter.power_reports.reported(grant.batch)) is None:
            return None
        scales = from_row(allocation.scales, self._payload.scale_formats)
        return self._source.encode(grant.batch, reported, scales, allocation.power_factors)

    def _carrier(self, offsets: Offsets, probe: Probe) -> tuple[float, float]:
        """How the probe's samples were turned, which the CPU needs to find the mixer's image."""
        if not self._runs_free:
            return 0.0, 0.0
        layout, turn_rad = self._layout, offsets.turn_rad * (1 + offsets.drift)
        start = layout.roll_call.samples + layout.service_start + probe.slot * layout.probe_samples
        first_rad = offsets.phase_rad + offsets.turn_rad * offsets.delay_samples
        return wrap(first_rad + turn_rad * start), turn_rad

    def _send_sounding(
        self, session: ApSession, frame: int, slot: int, backoff_db: float, lock: Lock
    ) -> None:
        layout, power = self._layout, self._budget / from_db(max(backoff_db, 0))
        grid = layout.sounders[self._antennas].grid(frame, power)
        position = layout.uplink_start + layout.sounding_start(slot) + EARLY_SAMPLES
        ticks, offsets = lock.predict(frame, position)
        samples = layout.ofdm.modulate(grid, offsets, layout.lead_in)
        middle = position + 2 * layout.ofdm.symbol_samples
        self._transmit(session, frame, samples, ticks, layout.lead_in, middle)

    def _transmit(
        self,
        session: ApSession,
        frame: int,
        samples: Complex,
        ticks: int,
        lead_in: int,
        sounding: float | None = None,
    ) -> bool:
        """The `samples` open with a `lead_in` of silence, which ends at `ticks`."""
        mean_power = energy(samples) / (samples.shape[1] - lead_in)
        power_mw = mean_power * from_db(self._radio.settings.full_scale_dbm)
        if finite := math.isfinite(power_mw):
            self._radio.transmit(samples, ticks - lead_in)
            self._on_air[ticks - lead_in] = frame, sounding
            if sounding is None:
                session.reporter.powers_mw.append(power_mw)
        return finite

    def _report(self, session: ApSession) -> None:
        reporter = session.reporter
        for burst in self._finished_bursts():
            if burst.start_ticks not in self._on_air:
                continue
            frame, sounding = self._on_air.pop(burst.start_ticks)
            if burst.outcome != Outcome.OK:
                late = burst.outcome == Outcome.LATE
                reporter.tx_reports.append(TxReport(frame, "late" if late else "uncertain"))
                continue
            if burst.clipped:
                reporter.tx_reports.append(TxReport(frame, "clipped", burst.clipped))
            if sounding is not None:
                reporter.sounding = frame, sounding
        # Only an AP that can join the sum spends bits on its power.
        reporter.power_reports.update(self._source.reports() if session.calibration else {})
        reporter.slots.extend(self._source.slot_reports())
        reporter.offer = self._source.offer()
        if status := reporter.status(self._serial + 1, self._link.has_turn(), self._strays()):
            self._serial += 1
            self._link.send(status)

    def _take_grant(self, session: ApSession, grant: UplinkGrant) -> None:
        if grant_fits(grant, self._payload, self._cpu_antennas):
            session.allocations.put(grant.allocation_id, grant.frame, grant.allocation)
            session.combiners.put(grant.combiner_id, grant.frame, grant.combiner)
            session.backlog.announce(grant)
            session.hold(grant)

    def _on_alignment(self, alignment: Alignment) -> None:
        fits = alignment_fits(alignment, self._layout, self._antennas, self._cpu_antennas)
        if not (fits and (session := self._session_of(alignment.session))):
            return
        if alignment.calibration > session.calibrations:
            session.calibrations = alignment.calibration
            session.calibration = Calibration(alignment, Ratios.of(alignment, self._layout.ofdm))
            session.reporter.sounding = None

    def _on_trim(self, trim: Trim | ImageTrim) -> None:
        session = self._session_of(trim.session)
        held = session.calibration if session else None
        if held is None or held.alignment.calibration != trim.calibration:
            return
        if (lock := self._synchronizer.lock) and trim.frame > lock.frame + MOST_WAITING:
            return  # It would outrank all later ones.
        if isinstance(trim, Trim):
            held.trim = max(trim, held.trim, key=lambda each: each.frame)
        elif images_fit(trim, self._layout):
            held.images = max(trim, held.images, key=lambda each: each.frame)

    def _on_resend(self, resend: Resend) -> None:
        if session := self._session_of(resend.session):
            session.reporter.resend(after_loss=True)

    def _on_welcome(self, welcome: Welcome) -> None:
        super()._on_welcome(welcome)
        if session := self._session_of(welcome.session):
            session.reporter.resend(after_loss=False)  # The CPU may have forgotten this AP.

    def _open_session(self, session: int) -> ApSession:
        self._source.start_afresh()
        self._on_air.clear()
        reporter = Reporter(session, self._payload, self._aps, self._budget, self._synchronizer)
        return ApSession(session, backlog=HeldBlocks(kept_batches(self._layout)), reporter=reporter)
