"""What an AP has to tell the CPU, and when: on a change, and otherwise now and then."""

import math
from collections import deque
from statistics import fmean

import numpy as np

from dsp.arrays import Complex, Real
from dsp.channel_estimation import energy
from dsp.units import to_db
from sdr.control.messages import (
    MOST_LISTED,
    NO_OFFER,
    DownlinkReport,
    MeasurementReport,
    PrecoderReport,
    ProbeReport,
    SlotReport,
    Status,
    TxReport,
)
from sdr.control.numbers import coarse, coarse_under, single
from sdr.nodes.ap.power_reports import PowerReportLog
from sdr.nodes.pacing import news_frames, quiet_frames
from sdr.payloads.base import Payload
from sdr.phy.lock import Lock
from sdr.phy.synchronizer import BeaconSynchronizer

_MEASUREMENT_FRAMES = 32
_PROBES_TOLD = 4
_WARY_STATUSES = 16  # that are whole after one was lost, on a link that has room for that
# A cost is stated a little high, so that noise does not make it news.
_COST_MARGIN, _COST_FALL = 1.03, 0.88
_MOVED = 0.02  # of the downlink's power
_DOPPLER_STEP = 0.2


class Reporter:
    """The node puts things in as they happen, and `status` takes out what is due."""

    def __init__(
        self, session: int, payload: Payload, aps: int, budget: float, sync: BeaconSynchronizer
    ) -> None:
        self._session, self._layout, self._budget, self._sync = (
            session,
            payload.layout,
            budget,
            sync,
        )
        self._news_frames, self._quiet_frames = news_frames(aps), quiet_frames(aps)
        self.power_reports = PowerReportLog(payload)
        self.probes: deque[ProbeReport] = deque(maxlen=_PROBES_TOLD)
        self.tx_reports: deque[TxReport] = deque(maxlen=MOST_LISTED)
        self.slots: deque[SlotReport] = deque(maxlen=MOST_LISTED)
        self.powers_mw: deque[float] = deque(maxlen=MOST_LISTED)
        self.lacks = False
        self.offer = self._told_offer = NO_OFFER
        self.sounding: tuple[int, float] | None = None
        """The frame and position of its last sounding, from when that has gone out."""
        self._precoder: PrecoderReport | None = None
        self._told_precoder: PrecoderReport | None = None
        self._told_sounding: tuple[int, float] | None = None
        self._told_downlink: Complex | None = None
        self._told = MeasurementReport(budget)
        self._beacons_hit, self._frame_hit = 0, -1
        self._unsent_frames = self._unmeasured_frames = self._next_in = 0
        self._owes_whole, self._wary = True, 0

    def resend(self, after_loss: bool) -> None:
        self._owes_whole, self._wary = True, _WARY_STATUSES * after_loss

    def note_precoder(self, calibration: int, combiner: int, cost: Real, need: float) -> None:
        last = self._precoder
        if last and (last.calibration, last.combiner) == (calibration, combiner):
            costs = zip(cost.tolist(), last.cost.tolist(), strict=True)
            within = all(_COST_FALL * told <= each <= told for each, told in costs)
            if within and _COST_FALL < need / last.need < 1 / _COST_FALL:
                return
        stated = coarse(cost * _COST_MARGIN), single(need)
        self._precoder = PrecoderReport(calibration, combiner, *stated)

    def status(self, serial: int, has_turn: bool | None, strays: int | None) -> Status | None:
        """Call once in each frame. None if nothing is to be sent in it."""
        self._unsent_frames += 1
        self._unmeasured_frames += 1
        lock = self._sync.lock if self._sync.lock and self._sync.lock.settled else None
        if lock and lock.frame_hit not in (-1, self._frame_hit):
            self._beacons_hit, self._frame_hit = self._beacons_hit + 1, lock.frame_hit
        if has_turn is False:
            return None
        changed = self._has_changed(lock)
        if not (has_turn or strays is not None or self._is_due(lock, changed)):
            return None
        whole = self._owes_whole or (self._wary > 0 and has_turn is None)
        self._owes_whole, self._wary = False, max(self._wary - 1, 0)
        if whole:
            self.power_reports.retell()
            self._told_precoder = self._told_sounding = None
            self._told_offer = NO_OFFER
        measured = whole or changed or self._unmeasured_frames >= _MEASUREMENT_FRAMES
        measurement = self._measure(lock) if measured else None
        steady = self.power_reports.is_steady and not self.slots
        self._unsent_frames, self._next_in = 0, self._quiet_frames if steady else self._news_frames
        status = Status(
            session=self._session,
            serial=serial,
            through=self.power_reports.through,
            next_in=self._next_in,
            probes=tuple(self.probes),
            reports=self.power_reports.tell(),
            precoder=None if self._precoder is self._told_precoder else self._precoder,
            measurement=measurement,
            downlink=self._downlink(lock, whole, measured) if lock else None,
            tx_reports=tuple(self.tx_reports),
            slots=tuple(self.slots),
            strays=strays,
            whole=whole,
            lacks=self.lacks,
            offer=None if self.offer is self._told_offer else self.offer,
        )
        if measurement:
            self._told, self._unmeasured_frames = measurement, 0
            self.powers_mw.clear()
        for told in (self.probes, self.tx_reports, self.slots):
            told.clear()
        self._told_precoder, self._told_offer, self.lacks = self._precoder, self.offer, False
        return status

    def _is_due(self, lock: Lock | None, changed: bool) -> bool:
        """What the CPU waits for goes at once, and other news when the AP's turn has come."""
        precoder, told = self._precoder, self._told_precoder
        calibrated = precoder and not (told and told.calibration == precoder.calibration)
        sounded = self.sounding and self.sounding != self._told_sounding
        relocked = (self._sync.locks if lock else 0) != self._told.lock
        awaited = calibrated or sounded or relocked or self.offer is not self._told_offer
        if self._owes_whole or self.lacks or self.probes or awaited:
            return True
        listed = self.power_reports.has_news or self.tx_reports or self.slots
        news = changed or listed or precoder is not told
        return self._unsent_frames >= (self._news_frames if news else self._next_in)

    def _measure(self, lock: Lock | None) -> MeasurementReport:
        if lock is None:
            return MeasurementReport(self._budget)
        return MeasurementReport(
            budget=self._budget,
            lock=self._sync.locks,
            snr_db=single(to_db(lock.snr)),
            cfo_hz=single(lock.cfo_hz),
            power_mw=single(fmean(self.powers_mw)) if self.powers_mw else self._told.power_mw,
            beacons_hit=self._beacons_hit,
            phase_jumps=lock.carrier.jumps,
            channel_jumps=lock.channel_jumps,
            clipped=self._sync.clipped,
            doppler_hz=single(lock.doppler_hz),
            compression=single(self._sync.compression),
        )

    def _has_changed(self, lock: Lock | None) -> bool:
        """Whether a measurement would differ from the one last told in more than its levels."""
        told = self._told
        if lock is None:
            return told != MeasurementReport(self._budget)
        counts = self._sync.locks, lock.carrier.jumps, lock.channel_jumps, self._beacons_hit
        has_sent = any(self.powers_mw) if self.powers_mw else told.power_mw > 0
        return (
            counts != (told.lock, told.phase_jumps, told.channel_jumps, told.beacons_hit)
            or (self._sync.clipped > 1, has_sent) != (told.clipped > 1, told.power_mw > 0)
            or not math.isclose(lock.doppler_hz, told.doppler_hz, rel_tol=_DOPPLER_STEP)
        )

    def _downlink(self, lock: Lock, whole: bool, measured: bool) -> DownlinkReport | None:
        """For a sounding, or when the CPU's copy is too stale to choose a combiner by."""
        told, layout = self._told_downlink, self._layout
        if self.sounding:
            if self.sounding == self._told_sounding:
                return None
            (downlink,), (error,) = lock.downlinks(*self.sounding)
            self._told_sounding, self._told_downlink = self.sounding, downlink
            return DownlinkReport(
                coarse_under(downlink, error), self.sounding[0], single(float(error))
            )
        if told is None or not (measured or lock.doppler_hz):
            return None
        downlink = lock.downlinks(lock.frame, layout.next_plan + layout.period)[0][0]
        before, after = energy(told), energy(downlink)
        likeness = abs(complex(np.vdot(told, downlink))) ** 2 / (before * after + 1e-300)
        alike = likeness > 1 - _MOVED and 0.7 < after / (before + 1e-300) < 1.4
        if alike and not (whole and (lock.doppler_hz or lock.channel_jumps)):
            return None
        self._told_downlink = downlink
        return DownlinkReport(coarse(downlink))
