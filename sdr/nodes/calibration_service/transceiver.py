"""A radio as the calibration routines see it."""

from dataclasses import replace
from pathlib import Path
from statistics import fmean

from calibration.measure.protocol import About, Window
from calibration.storage.files import Folder, Key
from dsp.arrays import Complex
from sdr.config import Testbed
from sdr.errors import InputError
from sdr.identity import Node
from sdr.nodes.calibration_service.converters import converters_of
from sdr.phy.layout import power_budget
from sdr.phy.lead_in import lead_in_samples, transmit_settled
from sdr.radio import Outcome, Radio

_DIRECTORY = Path("calibrations")
_GAP_TICKS = 64
_MARGIN_S = 0.01  # beyond the lead: a long burst takes a while to hand over
_REPORT_S, _REPORT_TRIES = 0.005, 200


def folder_of(testbed: Testbed) -> Folder:
    return Folder(testbed.calibration.directory or _DIRECTORY, testbed.calibration.max_age_s)


class RadioTransceiver:
    """It undoes the driver's digital frequency shift, so its samples are centred on the LOs."""

    def __init__(self, testbed: Testbed, node: Node, radio: Radio) -> None:
        self._testbed, self._config, self._radio = testbed, testbed.radio_of(node), radio
        self._tx, self._rx = converters_of(radio)
        self._unreported: set[int] = set()
        self._end_ticks = self._epoch = 0
        self._holds_dc = False

    def hold_dc(self, held: bool) -> None:
        """LO leakage on a shared reference is DC to the receiver, which must then let it pass."""
        self._holds_dc = held
        self._radio._hold_dc(held)

    def describe(self) -> About:
        capabilities, settings = self._radio.capabilities, self._radio.settings
        key = Key(
            model=capabilities.model,
            serial=capabilities.serial,
            antennas=capabilities.antennas,
            frequency_hz=round(settings.frequency_hz),
            sample_rate_hz=round(settings.sample_rate_hz),
            tx_gain_db=_rounded(settings.tx_gain_db),
            rx_gain_db=_rounded(settings.rx_gain_db),
            p_max_dbm=_rounded(self._testbed.ota.p_max_dbm),
            aps=self._testbed.aps.count,
        )
        power = self.power_limit(settings.full_scale_dbm)
        return About(
            key,
            settings.full_scale_dbm,
            tone_power=power,
            power_limit=power,
            power=power,
            gain_is_given=self._config.rx_gain_db is not None,
            free_running=self._config.clock == "internal",
            lo_shortfall_hz=fmean(sum(self._radio._lo_shortfalls_hz, ()) or [0]),
        )

    def power_limit(self, full_scale_dbm: float) -> float:
        settings = replace(self._radio.settings, full_scale_dbm=full_scale_dbm)
        return power_budget(self._testbed, settings)

    def set_rx_gain(self, gain_db: float) -> bool:
        settings = self._radio.settings
        try:
            if gain_db != settings.rx_gain_db:
                self._radio.set_gains(settings.tx_gain_db, gain_db)
                if self._holds_dc:  # the offset goes with the gain, so it is found again
                    self._radio._hold_dc(True)
        except InputError:
            return False
        return True

    def now(self) -> int:
        return self._radio.now()

    def send(self, samples: Complex) -> int:
        radio, lead_in = self._radio, lead_in_samples(self._testbed)
        radio.prepare_to_transmit()
        start = radio.now() + radio.capabilities.lead_ticks + self._ticks(_MARGIN_S)
        if self._unreported:
            start = max(start, self._end_ticks + _GAP_TICKS)
        else:
            self._epoch = radio.epoch
        start += lead_in
        shifted = self._tx.outside(samples, start)
        self._unreported.add(transmit_settled(radio, shifted, start, lead_in))
        self._end_ticks = start + samples.shape[1]
        return start

    def finish(self) -> bool:
        radio, whole = self._radio, True
        for tried in range(_REPORT_TRIES):
            if not self._unreported:
                break
            radio.wait_until(self._end_ticks + tried * self._ticks(_REPORT_S))
            for report in radio.finished_bursts():
                if report.start_ticks in self._unreported:
                    self._unreported.remove(report.start_ticks)
                    whole &= report.outcome == Outcome.OK
        whole &= not self._unreported and radio.epoch == self._epoch
        self._unreported.clear()
        return whole

    def listen(self, start_ticks: int, count: int) -> Window:
        epoch = self._radio.epoch
        capture = self._radio.receive(start_ticks, count)
        whole = capture.outcome == Outcome.OK and self._radio.epoch == epoch
        return Window(self._rx.inside(capture.samples, start_ticks), capture.clipped, whole)

    def _ticks(self, seconds: float) -> int:
        return round(seconds * self._radio.settings.sample_rate_hz)


def _rounded(level_db: float) -> float:
    return round(float(level_db), 2) + 0.0  # which turns -0.0 into 0.0
