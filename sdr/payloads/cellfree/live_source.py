"""Hearing live users, and holding each slot's statistics until the CPU asks for them."""

import math

import numpy as np

from dsp.arrays import Arrays, Complex, Real, mean_power
from dsp.moments import Moments
from dsp.schemes import Scheme
from dsp.statistics import Sums
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.control.messages import (
    MOST_WAITING,
    AccessSchedule,
    GroundTruth,
    Ranging,
    SlotReport,
    UplinkGrant,
)
from sdr.control.numbers import coarse, single
from sdr.payloads.base import PayloadSource
from sdr.payloads.cellfree.access_slot import AccessSlot, HeardSlot
from sdr.payloads.cellfree.channels.source import Blocks
from sdr.payloads.cellfree.encoding import Encoder, Statistics, statistics_of
from sdr.payloads.cellfree.ground_truth import pack_statistics
from sdr.phy.layout import Layout
from sdr.phy.lock import Lock
from sdr.radio import Outcome, Radio

_LEARNING = 0.125
_DEPARTURE = 1.5  # a gain this far from its average is a new one: a user came, went or moved


class LiveSource(PayloadSource):
    """Users and APs all follow the CPU's clock, so they agree with each other too."""

    def __init__(
        self, testbed: Testbed, scheme: Scheme, layout: Layout, radio: Radio, link: Link
    ) -> None:
        self._layout, self._radio, self._link = layout, radio, link
        self._encoder, self._slot = Encoder(testbed, scheme), AccessSlot(testbed, layout)
        self._snr, self._ids = testbed.access.snr, 1 + np.arange(testbed.access.users)
        self.start_afresh()

    def start_afresh(self) -> None:
        self._held: dict[int, tuple[Statistics, Arrays]] = {}
        self._measured: list[SlotReport] = []
        self._sent: Statistics | None = None
        self._gains: Real = np.zeros(len(self._ids))

    def reports(self) -> dict[int, Arrays]:
        return {slot: report for slot, (_, report) in self._held.items()}

    def encode(
        self, batch: int, reported: Arrays, scales: Arrays, power_factors: Real
    ) -> tuple[Complex, Real]:
        self._sent = self._encoder.as_granted(self._held[batch][0], scales)
        return self._encoder.encode(self._sent, reported, scales, power_factors)

    def after_burst(self, grant: UplinkGrant, lock: Lock, error_db: float | None) -> None:
        sent, self._sent = self._sent, None
        if sent and grant.scored:
            plain = [] if sent.cap is None else [statistics_of(sent.blocks, self._snr, None)]
            data = pack_statistics(*plain, sent.sums)
            self._link.send(GroundTruth(session=grant.session, slot=grant.batch, data=data))
        if grant.access:
            oldest = max(grant.access.oldest_slot, grant.frame - MOST_WAITING)
            self._held = {slot: kept for slot, kept in self._held.items() if slot >= oldest}
            self._listen(grant.frame, grant.access, lock, error_db)

    def slot_reports(self) -> list[SlotReport]:
        measured, self._measured = self._measured, []
        return measured

    def _listen(
        self, frame: int, access: AccessSchedule, lock: Lock, error_db: float | None
    ) -> None:
        layout, slot = self._layout, self._slot
        ticks, offsets = lock.predict(frame, layout.access_start + slot.data_start)
        capture = self._radio.receive(ticks, slot.data_samples)
        if capture.outcome != Outcome.OK:
            return
        heard = slot.hear(capture.samples, offsets)
        responses = heard.responses * heard.noise[:, None, None].astype(np.float32) ** -0.5
        power = mean_power(responses, (0, 2))
        snr = np.maximum(power - slot.error_share, 0)
        # As in the MMSE estimate, so that a user who is not there comes out as zero.
        trust = np.isin(self._ids, access.users) * snr / np.maximum(power, slot.error_share)
        blocks = self._blocks(heard, responses, trust)
        held = self._encoder.form(blocks, error_db, self._learn)
        self._held[frame] = held, held.report()
        if access.measured:
            ranging = self._range(frame, lock, heard.noise) if access.ranging else None
            arrivals = coarse(power - slot.error_share), coarse(slot.slope(responses))
            self._measured.append(SlotReport(frame, *arrivals, ranging))

    def _blocks(self, heard: HeardSlot, responses: Complex, trust: Real) -> Blocks:
        """Channels and samples, normalised by the noise plus the error of the channel estimates."""
        slot = self._slot
        scale = (1 + slot.error_share * trust.sum()) ** -0.5
        channels = responses[:, :, slot.subcarriers].transpose(2, 0, 1)
        channels = channels * (trust * scale / math.sqrt(self._snr)).astype(np.float32)
        received = heard.data * (scale / np.sqrt(heard.noise[:, None])).astype(np.float32)
        return Blocks(channels, received)

    def _learn(self, sums: Sums) -> Moments:
        """The long-term gains, and the spread about them that the fronthaul has to carry."""
        now = np.einsum("bkk->k", sums.gramian.real, dtype=float) / len(sums.gramian)
        steady = (now < self._gains * _DEPARTURE) & (now * _DEPARTURE > self._gains)
        self._gains = gains = np.where(steady, self._gains + _LEARNING * (now - self._gains), now)
        spread = mean_power(sums.gramian - np.diag(gains), (0,))
        return Moments(gains, spread, mean_power(sums.matched_filter, (0, 2)))

    def _range(self, frame: int, lock: Lock, noise: Real) -> Ranging | None:
        sounder = self._slot.ranging
        ticks, offsets = lock.predict(frame, self._layout.access_start)
        capture = self._radio.receive(ticks, sounder.slot_samples)
        samples = capture.samples - capture.samples.mean(axis=1, keepdims=True)
        samples *= np.exp(-1j * offsets.turn_rad * np.arange(sounder.slot_samples))
        sounding = sounder.measure(samples, 1.0) if capture.outcome == Outcome.OK else None
        if sounding is None:
            return None
        snr = np.mean(mean_power(sounding.uplink.response, (1, 2)) / noise)
        return Ranging(single(sounding.late_samples - offsets.delay_samples), single(float(snr)))
