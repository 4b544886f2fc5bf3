"""What an AP does in each frame."""

import itertools
import math

from calibration.measure.stored import Standing
from dsp.arrays import Complex
from dsp.channel_estimation import energy
from dsp.ofdm import Offsets
from dsp.units import from_db, to_db
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.control.messages import (
    Alignment,
    Hello,
    MeasurementReport,
    PrecoderReport,
    ProbeReport,
    SoundedDownlink,
    Status,
    TxReport,
    UplinkGrant,
)
from sdr.identity import Node
from sdr.nodes.ap.burst import uplink_burst
from sdr.nodes.ap.precoding import BurstPrecoders
from sdr.nodes.ap.session import ApSession, alignment_fits, grant_fits
from sdr.nodes.session_loop import SessionLoop
from sdr.nodes.terms import terms_of
from sdr.payloads.base import Payload
from sdr.phy.layout import power_budget
from sdr.phy.lead_in import transmit_settled
from sdr.phy.lock import Lock
from sdr.phy.sounding import EARLY_SAMPLES
from sdr.radio import Radio

_STALEST_FRAMES = 256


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
    ) -> None:
        hello = Hello(ap=ap, terms=terms_of(testbed, ap) | payload.terms(), calibration=calibration)
        super().__init__(testbed, Node("ap", ap), payload, radio, link, hello)
        self._payload, self._source = payload, payload.source(ap, radio, link)
        self._antennas, self._cpu_antennas = radio.capabilities.antennas, testbed.cpu.antennas
        self._budget = power_budget(testbed, radio.settings)
        self._precoder_report: PrecoderReport | None = None
        self._serials = itertools.count(1)
        self.dispatcher.on(UplinkGrant, self._on_grant)
        self.dispatcher.on(Alignment, self._on_alignment)

    def _serve_frame(self, session: ApSession) -> None:
        # Receive the beacon, which updates the timing, the carrier and the downlink estimate.
        frame = self._synchronizer.hear(session.id)
        self.dispatcher.dispatch()
        lock, tx_log = self._synchronizer.lock, session.tx_log

        # The CPU must drop a frame unless it learns in time that this AP stayed silent in it.
        if lock is None:
            tx_log.stay_silent_through(max(session.grants, default=-1))
        elif frame is None:
            too_late = self._radio.now() - self._layout.uplink_start
            tx_log.stay_silent_through(lock.frame_after(too_late) - 1)
        elif self._session is session:
            # Send what the grant asks for, if it was made for the present lock on the beacon.
            if (grant := session.pop_grant(frame)) and frame > tx_log.closed:
                if grant.lock == self._synchronizer.locks:
                    if grant.sounding_slot is None:
                        self._precode_and_send(session, grant, lock)
                    else:
                        self._send_sounding(session, grant, grant.sounding_slot, lock)
                self._source.after_burst(grant, lock)
            tx_log.stay_silent_through(frame)
            # Take in the blocks that the users have sent meanwhile.
            heard = session.backlog.hear(frame, self._synchronizer.locks)
            self._source.hold(heard, session.backlog.error_db)

        self._send_status(session)

    def _precode_and_send(self, session: ApSession, grant: UplinkGrant, lock: Lock) -> None:
        """Zero-force the uplink that reciprocity gives, and send the payload through it."""
        layout, alignment = self._layout, session.alignment
        if not (grant.combiner and alignment and alignment.calibration == grant.calibration):
            return
        precoders = BurstPrecoders(layout, lock, grant, alignment)
        cost = precoders.planning_gains / self._budget
        need = precoders.need / self._budget
        if not all(0 < each < math.inf for each in (*cost.tolist(), need, precoders.probe_gain)):
            return
        self._precoder_report = PrecoderReport(grant.calibration, grant.combiner.id, cost, need)
        if grant.allocation and (encoded := self._source.encode(grant.allocation)):
            start = layout.uplink_start - alignment.advance_samples
            ticks, offsets = lock.predict(grant.frame, start)
            samples, probe = uplink_burst(layout, *encoded, grant, precoders, self._budget, offsets)
            self._transmit(session, grant.frame, samples, ticks, offsets, probe)

    def _send_sounding(self, session: ApSession, grant: UplinkGrant, slot: int, lock: Lock) -> None:
        layout, frame = self._layout, grant.frame
        grid = layout.sounders[self._antennas].grid(
            frame, self._budget / from_db(max(grant.backoff_db, 0))
        )
        position = layout.sounding_start(slot) + EARLY_SAMPLES
        ticks, offsets = lock.predict(frame, layout.uplink_start + position)
        session.sounding = frame, layout.uplink_start + position + 2 * layout.ofdm.symbol_samples
        self._transmit(session, frame, layout.ofdm.modulate(grid, offsets), ticks, offsets)

    def _transmit(
        self,
        session: ApSession,
        frame: int,
        samples: Complex,
        ticks: int,
        offsets: Offsets,
        probe: ProbeReport | None = None,
    ) -> None:
        power_mw = energy(samples) / samples.shape[1] * from_db(self._radio.settings.full_scale_dbm)
        if math.isfinite(power_mw):
            ticks = transmit_settled(self._radio, samples, ticks, self._layout.lead_in)
            carrier_rad = offsets.phase_rad + offsets.turn_rad * offsets.delay_samples
            turn_rad = offsets.turn_rad * (1 + offsets.drift)
            report = TxReport(frame, "sent", 0, power_mw, carrier_rad, turn_rad, probe)
            session.tx_log.queued(ticks, report)

    def _send_status(self, session: ApSession) -> None:
        for report in self._finished_bursts():
            session.tx_log.finished(report)
        held, slots = self._source.report(session.backlog.next_sequence)
        status = Status(
            session=session.id,
            serial=next(self._serials),
            budget=self._budget,
            measurement=self._measurement(session),
            precoder=self._precoder_report,
            held=held,
            tx_reports=session.tx_log.report(),
            slots=slots,
            strays=self._strays(),
        )
        self._link.send(status)

    def _measurement(self, session: ApSession) -> MeasurementReport | None:
        layout, lock = self._layout, self._synchronizer.lock
        if not (lock and lock.settled):
            return None
        sounded = None
        if session.sounding:
            (downlink,), (error,) = lock.downlinks(*session.sounding)
            sounded = SoundedDownlink(session.sounding[0], downlink, float(error))
        return MeasurementReport(
            lock=self._synchronizer.locks,
            snr_db=to_db(lock.snr),
            cfo_hz=lock.cfo_hz,
            phase_jumps=lock.carrier.jumps,
            channel_jumps=lock.channel_jumps,
            clipped=self._synchronizer.clipped,
            downlink=lock.downlinks(lock.frame, layout.next_plan + layout.period)[0][0],
            doppler_hz=lock.doppler_hz,
            beacon_hit=lock.frame_hit > lock.frame,
            compression=self._synchronizer.compression,
            sounded=sounded,
        )

    def _on_grant(self, grant: UplinkGrant) -> None:
        fits = grant_fits(grant, self._payload, self._cpu_antennas)
        if fits and (session := self._session_of(grant)):
            session.backlog.announce(grant)
            if grant.frame > session.tx_log.closed:
                session.hold(grant)

    def _on_alignment(self, alignment: Alignment) -> None:
        fits = alignment_fits(alignment, self._layout, self._antennas, self._cpu_antennas)
        if not (fits and (session := self._session) and session.id == alignment.session):
            return
        if session.alignment is None or alignment.calibration > session.alignment.calibration:
            session.alignment, session.sounding = alignment, None

    def _open_session(self, grant: UplinkGrant) -> ApSession:
        self._precoder_report = None
        # On rejoining the same CPU the log is kept, or a sent burst could be reported as silent.
        # If the frame numbers have gone far back, this is a new CPU that drew the same id.
        last = self._last_session
        if last and last.id == grant.session and grant.frame > last.tx_log.closed - _STALEST_FRAMES:
            return last
        self._source.start_afresh()
        return ApSession(grant.session)
