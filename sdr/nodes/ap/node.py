"""The AP's main loop."""

import logging
import math
from typing import NoReturn

import numpy as np

from dsp.arrays import Complex
from dsp.channel_estimation import energy
from dsp.ofdm import Offsets
from dsp.units import from_db, to_db
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.control.messages import (
    AccessGrant,
    CalibrationRequest,
    Farewell,
    Hello,
    MeasurementReport,
    PrecoderReport,
    Refusal,
    Status,
    TxReport,
    UplinkGrant,
)
from sdr.errors import InputError
from sdr.identity import Node
from sdr.nodes.ap.burst import uplink_burst
from sdr.nodes.ap.session import Session, fits
from sdr.nodes.burst_reports import BurstReports
from sdr.nodes.precoder import precoder_for
from sdr.nodes.terms import terms_of
from sdr.nodes.warm_up import warm_up
from sdr.payloads.cellfree.derived_source import DerivedSource, PayloadSource
from sdr.payloads.cellfree.live_source import LiveSource
from sdr.phy.layout import Layout, power_budget
from sdr.phy.sounding import EARLY_SAMPLES
from sdr.phy.synchronizer import BeaconSynchronizer, Lock
from sdr.radio import Radio

_log = logging.getLogger(__name__)

_HELLO_S = 0.02
_CPU_GONE_S = 0.4
_STALEST_FRAMES = 256


class AccessPoint:
    """One AP, on any radio. It transmits only in answer to a beacon and an order for it."""

    def __init__(self, testbed: Testbed, ap: int, radio: Radio, link: Link) -> None:
        if ap not in testbed.aps.ids:
            raise InputError(f"there is no AP {ap}; ids run from 1 to {testbed.aps.count}")
        self._testbed, self._radio, self._link = testbed, radio, link
        self._node = Node("ap", ap)
        self._layout = layout = Layout(testbed)
        self._bursts = BurstReports(radio)
        self._follower = BeaconSynchronizer(testbed, self._node, layout, radio)
        self._budget = power_budget(testbed, radio.settings)
        self._hello = Hello(ap=ap, terms=terms_of(testbed, ap))
        self._supply: PayloadSource = (
            LiveSource(testbed, layout, radio, link)
            if layout.access
            else DerivedSource(testbed, ap, layout)
        )
        self._session: Session | None = None
        self._last_session: Session | None = None
        self._former_session: int | None = None
        self._settled_lock = 0
        self._precoder_report: PrecoderReport | None = None
        self._reports = 0
        warm_up()

    def run(self) -> NoReturn:
        """Serve whichever CPU there is, until interrupted or refused."""
        self._radio.prepare_to_transmit()
        try:
            while True:
                self._serve(self._join())
        finally:
            self._link.send(Farewell())

    def _join(self) -> Session:
        while self._session is None:
            self._link.send(self._hello)
            self._radio.wait_until(self._radio.now() + self._ticks(_HELLO_S))
            self._bursts.take()
            self._read_control()
        _log.info("%s has joined the CPU", self._node)
        return self._session

    def _serve(self, session: Session) -> None:
        self._follower.lock = self._precoder_report = None
        self._supply.start_afresh()
        forgotten = (4 + self._layout.control_frames) * self._layout.period
        while self._session is session:
            frame = self._follower.hear(session.id)
            self._read_control()
            lock = self._follower.lock
            if lock is None:
                session.ledger.stay_silent_through(max(session.orders, default=-1))
            elif frame is None:  # say so at once, or the CPU must drop these frames
                too_late = self._radio.now() - self._layout.uplink_start
                session.ledger.stay_silent_through(lock.frame_after(too_late) - 1)
            elif self._session is session:
                self._answer(session, lock, frame)
            self._report(session)
            self._prepare(session)
            quiet = self._radio.now() - session.heard_ticks
            if quiet > forgotten:  # the CPU may have given this AP up, or be a new one
                self._link.send(self._hello)
            if self._session is session and quiet > forgotten + self._ticks(_CPU_GONE_S):
                self._session = self._former_session = None
        if self._session is None:
            _log.info("%s has lost the CPU; it is silent, and waits for it to return", self._node)

    def _answer(self, session: Session, lock: Lock, frame: int) -> None:
        """Precode and send what the order asks for, if it rests on what this AP now holds."""
        layout, alignment = self._layout, session.alignment
        order = session.pop_order(frame)
        if order is None or order.lock != self._follower.locks:
            pass
        elif order.sounding_slot is not None:
            grid = layout.sounders[self._radio.capabilities.antennas].grid(frame, self._budget)
            position = layout.sounding_start(order.sounding_slot) + EARLY_SAMPLES
            ticks, offsets = lock.predict(frame, layout.uplink_start + position)
            self._send(session, frame, layout.ofdm.modulate(grid, offsets), ticks, offsets)
        elif order.combiner and alignment and alignment.calibration == order.calibration:
            precoder, gains = precoder_for(
                layout.ofdm, lock.downlink, alignment, order.combiner.matrix, order.trim
            )
            cost = gains / self._budget
            if np.isfinite(cost).all():
                self._precoder_report = PrecoderReport(order.calibration, order.combiner.id, cost)
                if (share := order.share) and (held := self._supply.statistics(share)):
                    start = layout.uplink_start - alignment.advance_samples
                    ticks, offsets = lock.predict(frame, start)
                    samples = uplink_burst(layout, *held, order, precoder, cost, offsets)
                    self._send(session, frame, samples, ticks, offsets)
        session.ledger.stay_silent_through(frame)
        if order:
            self._supply.after_answer(order, lock)

    def _send(
        self, session: Session, frame: int, samples: Complex, ticks: int, offsets: Offsets
    ) -> None:
        power_mw = energy(samples) / samples.shape[1] * from_db(self._radio.settings.full_scale_dbm)
        if math.isfinite(power_mw):
            self._radio.transmit(samples, ticks)
            carrier_rad = offsets.phase_rad + offsets.turn_rad * offsets.delay_samples
            turn_rad = offsets.turn_rad * (1 + offsets.drift)
            session.ledger.queued(
                ticks, TxReport(frame, "sent", 0, power_mw, carrier_rad, turn_rad)
            )

    def _report(self, session: Session) -> None:
        for report in self._bursts.take():
            session.ledger.finished(report)
        forecast, slots = self._supply.report(session.next_sequence)
        self._reports += 1
        status = Status(
            session=session.id,
            serial=self._reports,
            budget=self._budget,
            hearing=self._hearing(),
            precoder=self._precoder_report,
            forecast=forecast,
            receipts=session.ledger.report(),
            slots=slots,
            strays=self._bursts.strays,
        )
        self._link.send(status)

    def _hearing(self) -> MeasurementReport | None:
        follower, lock = self._follower, self._follower.lock
        if lock is None or not (self._settled_lock == follower.locks or lock.is_settled()):
            return None
        self._settled_lock = follower.locks
        return MeasurementReport(
            lock=follower.locks,
            snr_db=to_db(lock.snr),
            cfo_hz=lock.cfo_hz,
            phase_jumps=lock.carrier.jumps,
            channel_jumps=lock.channel_jumps,
            clipped=follower.clipped,
            downlink=lock.downlink @ self._layout.basis.T,
        )

    def _prepare(self, session: Session) -> None:
        """Fetch the next blocks now, while nothing is urgent."""
        if session.orders and (share := session.orders[min(session.orders)].share):
            self._supply.statistics(share)

    def _read_control(self) -> None:
        sizes = self._radio.capabilities.antennas, self._testbed.cpu.antennas
        for message in self._link.poll():
            if isinstance(message, Refusal):
                raise InputError(f"the CPU refused {self._node}: {message.reason}")
            if isinstance(message, Farewell):
                self._session = None
            elif isinstance(message, AccessGrant | CalibrationRequest):
                continue
            elif message.session != self._former_session and fits(message, self._layout, *sizes):
                session = self._session
                if session is None or session.id != message.session:
                    if not isinstance(message, UplinkGrant):
                        continue
                    session = self._session = self._last_session = self._session_for(message)
                session.heard_ticks = self._radio.now()
                session.take(message)

    def _session_for(self, order: UplinkGrant) -> Session:
        """One that was only broken off keeps its ledger, which must never deny a burst."""
        last = self._last_session
        if last and last.id != order.session:
            self._former_session = last.id
        elif last and order.frame > last.ledger.closed - _STALEST_FRAMES:
            return last  # else it is a new CPU that drew the same id
        return Session(order.session, 0)

    def _ticks(self, seconds: float) -> int:
        return round(seconds * self._layout.sample_rate_hz)
