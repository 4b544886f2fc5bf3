"""A user's transmit power, shared between the radio's analog gain and the samples."""

import math

from dsp.units import from_db, to_db
from sdr.config import Testbed
from sdr.errors import InputError
from sdr.phy.layout import power_budget
from sdr.radio import Radio

_SPARE_DB, _MOST_SPARE_DB = 8.0, 18.0  # below the highest level that the samples may have
_LEAST_STEP_DB = 1.0
_SHORTER = 0.8


class Amplifier:
    """Users often send 40 dB below their limit. If only the samples were scaled, the signal would
    fall below the radio's LO leakage. A change of gain loses the lock on the beacon, so it is rare.
    """

    def __init__(self, testbed: Testbed, radio: Radio) -> None:
        self._radio, self._backoff_db = radio, testbed.ota.backoff_db
        settings = radio.settings
        self.most_dbm = settings.full_scale_dbm + to_db(power_budget(testbed, settings))
        self._most_gain_db = self._asked_db = settings.tx_gain_db
        self._least_gain_db = -math.inf
        self._own_epochs = 0

    @property
    def timing(self) -> int:
        """Goes up when the radio's latency may have changed, which a gain change leaves alone."""
        return self._radio.epoch - self._own_epochs

    def amplitude(self, power_dbm: float) -> float:
        """The amplitude of the samples that gives this power, or the limit if that is less."""
        return from_db(-(self._backoff_db + max(0.0, self._spare_db(power_dbm))) / 2)

    def limit_reduction(self, most_db: float) -> None:
        """Never lower the gain by more than this. Only the first limit counts."""
        if self._least_gain_db == -math.inf:
            self._least_gain_db = self._most_gain_db - max(most_db, 0.0)

    def suits(self, power_dbm: float) -> bool:
        """Whether the gain is good for this power, or as good as it gets."""
        in_range = 0 <= self._spare_db(power_dbm) <= _MOST_SPARE_DB
        return in_range or abs(self._gain_for(power_dbm) - self._asked_db) < _LEAST_STEP_DB

    def adjust(self, power_dbm: float) -> None:
        """Radios do not state their range, so go as far as this one takes."""
        radio, gain_db = self._radio, self._gain_for(power_dbm)
        while abs(gain_db - self._asked_db) >= _LEAST_STEP_DB:
            epoch = radio.epoch
            try:
                radio.set_gains(gain_db, radio.settings.rx_gain_db)
            except InputError:
                gain_db += (1 - _SHORTER) * (self._asked_db - gain_db)
                self._least_gain_db = gain_db
            else:
                self._asked_db = gain_db
                self._own_epochs += radio.epoch - epoch

    def _gain_for(self, power_dbm: float) -> float:
        gain_db = self._radio.settings.tx_gain_db - self._spare_db(power_dbm) + _SPARE_DB
        return max(self._least_gain_db, min(self._most_gain_db, gain_db))

    def _spare_db(self, power_dbm: float) -> float:
        loudest_dbm = self._radio.settings.full_scale_dbm - self._backoff_db
        return loudest_dbm - min(power_dbm, self.most_dbm)
