"""The radio interface on a USRP.

The node's own thread does all the waiting, inside UHD's `recv`, so that no thread switch delays the
answer to a beacon. A background thread, the keeper, polls the streams while the node is busy
elsewhere, and never blocks on the radio.
"""

import atexit
import contextlib
import logging
import threading
from collections.abc import Iterator

import numpy as np

from dsp.arrays import Complex
from sdr.config import Testbed
from sdr.drivers.findings import Finding
from sdr.drivers.threads import shorten_gil_interval
from sdr.drivers.usrp.device import Device
from sdr.drivers.usrp.library import Uhd
from sdr.host.stopping import uninterrupted
from sdr.identity import Node
from sdr.radio import BurstReport, Capabilities, Capture, Outcome, Radio, RadioError, prepare_burst

KEEPER_NAME = "USRP keeper"
_LEAD_S = 3e-3
_KEEPER_PERIOD_S = 5e-3
_BACKLOG_PACKETS = 4
_MOST_EMPTY_WAITS = 4
_CLOCK_CHECK_PERIOD_S = 1.0
_CLOCK_CHECK_SLACK_S = 5e-3
_CLIP_LEVEL = 0.99  # under 1, since the decimation filters smooth the ADC's clipped peaks

_log = logging.getLogger(__name__)


class UsrpRadio(Radio):
    def __init__(self, uhd: Uhd, testbed: Testbed, node: Node) -> None:
        self._node = node
        self._lock = threading.RLock()  # so that `close` gets it after an ill-timed Ctrl-C
        self._closing = threading.Event()
        self._keeper = threading.Thread(target=self._run_keeper, name=KEEPER_NAME, daemon=True)
        self._keeper_error: Exception | None = None
        self._device: Device | None = Device(uhd, testbed, node)
        atexit.register(self.close)
        try:
            with self._using() as device:
                self.settings, self._lo_shortfalls_hz = device.settings, device.lo_shortfalls_hz
                lead_s = testbed.radio_of(node).lead_time_s or _LEAD_S
                self.capabilities = Capabilities(
                    model=f"USRP {device.frontend.model}",
                    serial=device.frontend.serial,
                    antennas=len(device.frontend.channels),
                    lead_ticks=round(lead_s * device.rate_hz),
                    history_ticks=device.receiver.history_ticks,
                    timestamps=True,
                    simulated=uhd.simulated,
                )
                device.receiver.start()
                self._advance(device, 1)
            shorten_gil_interval()
            self._keeper.start()
        except BaseException:
            self.close()
            raise

    def now(self) -> int:
        with self._using() as device:
            return device.counter.now()

    def wait_until(self, ticks: int) -> None:
        with self._using() as device:
            while device.receiver.history.end_ticks < ticks:
                self._advance(device, int(ticks))

    def receive(self, start_ticks: int, count: int) -> Capture:
        start_ticks, count = int(start_ticks), int(count)
        if count < 1:
            raise ValueError(f"a window has at least one sample, not {count}")
        samples = np.zeros((self.capabilities.antennas, count), np.complex64)
        done = present = 0
        with self._using() as device:
            history = device.receiver.history
            while True:  # piece by piece, since a window may be longer than the history
                ready = min(count, history.end_ticks - start_ticks)
                if ready > done:
                    present += history.read_into(samples[:, done:ready], start_ticks + done)
                    done = ready
                if done == count:
                    break
                self._advance(device, start_ticks + count)
            clipped = _count_clipped(samples)
            device.rx_nco.shift(samples, start_ticks)
        outcome = Outcome.OK if present == count else Outcome.OVERFLOW
        return Capture(samples, start_ticks, outcome, clipped)

    def transmit(self, samples: Complex, start_ticks: int) -> None:
        start_ticks, antennas = int(start_ticks), self.capabilities.antennas
        with self._using() as device:
            burst, clipped = prepare_burst(samples, antennas)
            if device.tx_nco.active:
                device.tx_nco.shift(burst, start_ticks)
                burst, clipped_after_shift = prepare_burst(burst, antennas)
                clipped = clipped or clipped_after_shift
            now_ticks = device.counter.now()
            earliest_ticks = now_ticks + self.capabilities.lead_ticks // 2
            device.transmitter.queue(burst, start_ticks, clipped, earliest_ticks)
            device.transmitter.send(now_ticks)

    def finished_bursts(self) -> list[BurstReport]:
        with self._using() as device:
            device.poll_transmitter()
            return device.transmitter.take_reports()

    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        with self._using() as device:
            device.set_gains(tx_gain_db, rx_gain_db)
            self.settings = device.settings
            self.epoch += 1

    def _track_dc(self, on: bool) -> bool:
        with self._using() as device:
            if switchable := device.frontend.family.tracks_dc:
                device.frontend.track_dc(on)
            return switchable

    def findings(self) -> list[Finding]:
        with self._using() as device:
            return list(device.findings())

    @uninterrupted
    def close(self) -> None:
        atexit.unregister(self.close)
        self._closing.set()
        with self._lock:
            self._release()
        if self._keeper.is_alive():
            self._keeper.join()

    def _advance(self, device: Device, ticks: int) -> None:
        """Wait for some more of the samples before `ticks`, and poll the transmitter."""
        receiver, transmitter = device.receiver, device.transmitter
        for _ in range(_MOST_EMPTY_WAITS):
            device.poll_transmitter()
            if not receiver.running:
                _log.warning("%s's USRP lost samples, and restarts its stream", self._node.named)
                self.epoch += 1
                receiver.start()
            count = ticks - receiver.history.end_ticks
            if transmitter.backlog:
                count = min(count, _BACKLOG_PACKETS * receiver.packet_samples)
            self._check_clock(device, ticks - device.counter.now())
            if receiver.wait(count) or (receiver.running and receiver.wait(count)):
                return
        raise RadioError(
            f"{self._node.named}'s USRP delivers no samples; check its cable, and that this host "
            "keeps up with radio.sample_rate_hz (airsum doctor)"
        )

    def _check_clock(self, device: Device, idle_ticks: int) -> None:
        """Resynchronise the counter and check the reference lock, preferably while idle.

        A radio that has lost its reference keeps streaming, so nothing else would reveal the loss.
        """
        is_idle = idle_ticks > _CLOCK_CHECK_SLACK_S * device.rate_hz
        if device.counter.age_s > _CLOCK_CHECK_PERIOD_S * (1 if is_idle else 2):
            device.counter.synchronise()
            device.clock.require_lock()

    def _run_keeper(self) -> None:
        while not self._closing.wait(_KEEPER_PERIOD_S):
            if self._lock.acquire(blocking=False):
                try:
                    if self._device:
                        self._device.tend()
                except Exception as error:
                    self._keeper_error = error
                    self._release()
                finally:
                    self._lock.release()

    @contextlib.contextmanager
    def _using(self) -> Iterator[Device]:
        """Exclusive use of the device. Whatever UHD throws ends with the transmitter off."""
        with self._lock:
            try:
                if error := self._keeper_error:
                    self._keeper_error = None
                    raise error
                if self._device is None:
                    raise RadioError(f"{self._node.named}'s radio is closed")
                yield self._device
            except RadioError:
                self._release()
                raise
            except RuntimeError as error:
                self._release()
                raise RadioError(
                    f"{self._node.named}'s USRP stopped answering ({error}); check its cable and "
                    "power, then start this node again"
                ) from error

    @uninterrupted
    def _release(self) -> None:
        self._closing.set()
        device, self._device = self._device, None
        if device:
            device.close()


def _count_clipped(samples: Complex) -> int:
    parts = samples.view(np.float32)
    if max(-parts.min(), parts.max()) < _CLIP_LEVEL:
        return 0
    return int(np.count_nonzero((np.abs(parts) >= _CLIP_LEVEL).reshape(-1, 2).any(axis=1)))
