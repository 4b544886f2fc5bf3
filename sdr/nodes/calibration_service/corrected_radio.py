"""A radio with its stored calibration applied."""

from dataclasses import replace

from calibration.measure.iq_imbalance import Inverse, IqImbalance
from calibration.measure.stored import Standing, Stored, take_up
from dsp.arrays import Complex
from sdr.config import Testbed
from sdr.errors import InputError
from sdr.identity import Node
from sdr.nodes.calibration_service.converters import converters_of
from sdr.nodes.calibration_service.transceiver import RadioTransceiver, folder_of
from sdr.radio import BurstReport, Capture, Outcome, Radio


def calibrated(testbed: Testbed, node: Node, radio: Radio) -> tuple[Radio, tuple[Standing, ...]]:
    """The radio to run with, from one that has just been opened, and the files found for it."""
    if not testbed.calibration.apply:
        return radio, ()
    stored = take_up(folder_of(testbed), RadioTransceiver(testbed, node, radio))
    for routine, problem in stored.bad_files.items():
        raise InputError(
            f"{problem}; delete it, replace it with `airsum calibrate CONFIG {routine}`, or set "
            f"calibration.apply to false for {node.named}"
        )
    if any(not standing.stale for standing in stored.standings):
        radio = CorrectedRadio(radio, stored)
    return radio, tuple(stored.standings)


class CorrectedRadio(Radio):
    """Clipping is counted at the converters, so after predistortion and before correction."""

    def __init__(self, radio: Radio, stored: Stored) -> None:
        self._radio, self.capabilities = radio, radio.capabilities
        self._tx, self._rx = _inverse(stored.tx), _inverse(stored.rx)
        self._dac, self._adc = converters_of(radio)
        self.settings = replace(radio.settings, backoff_db=stored.backoff_db)
        if stored.full_scale_dbm is not None:
            self.settings = replace(self.settings, full_scale_dbm=stored.full_scale_dbm)

    @property
    def epoch(self) -> int:  # type: ignore[override]
        return self._radio.epoch

    def now(self) -> int:
        return self._radio.now()

    def wait_until(self, ticks: int) -> None:
        self._radio.wait_until(ticks)

    def receive(self, start_ticks: int, count: int) -> Capture:
        capture = self._radio.receive(start_ticks, count)
        if self._rx is None:
            return capture
        samples = self._rx(self._adc.inside(capture.samples, start_ticks))
        samples = self._adc.outside(samples, start_ticks)
        if capture.outcome != Outcome.OK:
            samples[:, ~capture.samples.any(axis=0)] = 0
        return Capture(samples, capture.start_ticks, capture.outcome, capture.clipped)

    def prepare_to_transmit(self) -> None:
        self._radio.prepare_to_transmit()

    def transmit(self, samples: Complex, start_ticks: int) -> None:
        if self._tx:
            samples = self._tx(self._dac.inside(samples, start_ticks))
            samples = self._dac.outside(samples, start_ticks)
        self._radio.transmit(samples, start_ticks)

    def finished_bursts(self) -> list[BurstReport]:
        return self._radio.finished_bursts()

    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        """The corrections end here, since they were made for the old gains."""
        before = self._radio.settings
        self._radio.set_gains(tx_gain_db, rx_gain_db)
        if self._radio.settings != before:
            self.settings, self._tx, self._rx = self._radio.settings, None, None

    def close(self) -> None:
        self._radio.close()


def _inverse(mixer: IqImbalance) -> Inverse | None:
    return Inverse(mixer) if mixer.image.any() or mixer.offset.any() else None
