"""Carrying out the routines' tasks, on the host of one radio."""

import math

import numpy as np
from msgspec.structs import replace

from calibration.measure import echo, protocol
from calibration.measure.iq_imbalance import Inverse, IqImbalance
from calibration.measure.probe import probe_of
from calibration.measure.protocol import About, Done, Failed, Missed, Queued, Reply, Task
from calibration.measure.reception import QUIET_SAMPLES, hear
from calibration.measure.stored import take_up
from calibration.storage.files import Folder
from calibration.storage.results import Gain, Result
from dsp.arrays import Complex
from dsp.units import from_db

_SETTLING_S = 0.005  # for a new gain, and the tail of the last burst
_TONE_S, _TONE_FREQUENCY = 0.25, 0.1


class Station:
    """Runs tasks on one radio. It never exceeds that radio's power limit, whatever a task asks.

    The level of the power meter's tone depends only on the driver's nominal full-scale power, so
    that a reading means the same whatever calibration is stored.
    """

    def __init__(self, radio: protocol.Transceiver, folder: Folder) -> None:
        self._radio, self._folder = radio, folder
        self._opened = self._about = radio.describe()
        self._antennas = self._opened.key.antennas
        self._rate_hz = self._opened.key.sample_rate_hz

    def do(self, task: Task) -> Reply:
        if not self._fits(task):
            return Failed("it was given a task for another number of antennas")
        match task:
            case protocol.Begin():
                return self._begin()
            case protocol.SetGain():
                return self._set_gain(task.rx_gain_db)
            case protocol.Hush():
                return self._hush(task)
            case protocol.Send():
                return self._send(task)
            case protocol.SendTone():
                return self._send_tone()
            case protocol.Listen():
                return self._listen(task)
            case protocol.Finish():
                return Done() if self._radio.finish() else Missed("broken")
            case protocol.Echo():
                return self._time_echo(task.power)
            case protocol.Store():
                return self._store(task.result)

    def _fits(self, task: Task) -> bool:
        arrays = [task.quiet.dc, task.quiet.noise] if isinstance(task, protocol.Listen) else []
        if correction := getattr(task, "correction", None):
            arrays += [correction.image, correction.offset]
        return all(array.shape == (self._antennas,) for array in arrays)

    def _begin(self) -> About:
        stored = take_up(self._folder, self._radio)
        about = self._radio.describe()
        if stored.full_scale_dbm is not None:
            about = replace(about, power_limit=self._radio.power_limit(stored.full_scale_dbm))
        self._about = replace(about, power=min(about.power_limit, from_db(-stored.backoff_db)))
        return replace(self._about, notes=tuple(note[:2000] for note in stored.bad_files.values()))

    def _set_gain(self, wanted_db: float) -> About:
        """A radio refuses a gain outside its range, so bisection finds the end of the range."""
        taken_db = self._about.key.rx_gain_db or 0.0
        if not self._radio.set_rx_gain(wanted_db):
            while abs(wanted_db - taken_db) > 0.5:
                middle_db = (wanted_db + taken_db) / 2
                if self._radio.set_rx_gain(middle_db):
                    taken_db = middle_db
                else:
                    wanted_db = middle_db
        self._about = replace(self._about, key=self._radio.describe().key)
        return self._about

    def _hush(self, task: protocol.Hush) -> Reply:
        samples = self._capture(0, QUIET_SAMPLES)
        if isinstance(samples, Missed):
            return samples
        exact = _corrected(samples, task.correction).astype(complex)
        return protocol.Quiet(exact.mean(axis=1), exact.var(axis=1))

    def _send(self, task: protocol.Send) -> Queued:
        probe = probe_of(self._antennas, task.variant)
        count = min(task.duration_s * self._rate_hz, protocol.MOST_SAMPLES / self._antennas)
        period = probe.samples(min(task.power, self._about.power_limit), 1)
        period = _corrected(period, task.correction)
        return self._queue(np.tile(period, max(1, math.ceil(count / probe.period))))

    def _send_tone(self) -> Queued:
        count = min(round(_TONE_S * self._rate_hz), protocol.MOST_SAMPLES // self._antennas)
        burst = np.zeros((self._antennas, count), np.complex64)
        burst[0] = np.exp(2j * np.pi * _TONE_FREQUENCY * np.arange(count))
        return self._queue(burst * np.float32(self._about.tone_power**0.5))

    def _queue(self, burst: Complex) -> Queued:
        start = self._radio.send(burst)
        return Queued(max(start - self._radio.now(), 0) / self._rate_hz)

    def _listen(self, task: protocol.Listen) -> Reply:
        period = probe_of(task.antennas, task.variant).period
        count = max(task.samples // period, protocol.LEAST_PERIODS) * period
        samples = self._capture(task.after_s, count)
        if isinstance(samples, Missed):
            return samples
        steps = np.diff(np.unique(samples[:, :1024].real))
        step = float(steps.min()) if steps.size else 0.0
        carrier_hz = self._opened.key.frequency_hz
        return hear(_corrected(samples, task.correction), task, step, self._rate_hz, carrier_hz)

    def _capture(self, after_s: float, count: int) -> Complex | Missed:
        start = self._radio.now() + math.ceil((after_s + _SETTLING_S) * self._rate_hz)
        window = self._radio.listen(start, count)
        if window.clipped or not window.whole:
            return Missed("clipped" if window.clipped else "broken")
        return window.samples

    def _time_echo(self, power: float) -> Reply:
        probe = probe_of(self._antennas)
        burst = probe.samples(min(power, self._about.power_limit), echo.PERIODS)
        start = self._radio.send(burst) - echo.EARLY_SAMPLES
        window = self._radio.listen(start, echo.EARLY_SAMPLES + burst.shape[1] + echo.LATE_SAMPLES)
        if not (self._radio.finish() and window.whole):
            return Missed("broken")
        return Missed("clipped") if window.clipped else echo.time_echo(window.samples, burst, probe)

    def _store(self, result: Result) -> Reply:
        # A run looks up the gain file before it sets a gain, so that file has the opening key.
        key = (self._opened if isinstance(result, Gain) else self._about).key
        try:
            return Done(str(self._folder.write(key, result))[:2000])
        except OSError as error:
            return Failed(
                f"cannot write in {self._folder.path!s:.1500}: {error.strerror}; "
                "choose another calibration.directory"
            )


def _corrected(samples: Complex, correction: IqImbalance | None) -> Complex:
    return Inverse(correction)(samples) if correction else samples
