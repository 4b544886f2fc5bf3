"""One UHD MultiUSRP: connecting, setting up, polling and closing."""

import contextlib
from collections.abc import Iterator

from sdr.config import Testbed
from sdr.drivers.findings import Finding
from sdr.drivers.nco import Nco
from sdr.drivers.usrp.address import device_arguments
from sdr.drivers.usrp.clock import DAY_S, Clock
from sdr.drivers.usrp.counter import TickCounter
from sdr.drivers.usrp.frontend import Frontend
from sdr.drivers.usrp.library import Uhd
from sdr.drivers.usrp.receiver import Receiver
from sdr.drivers.usrp.transmitter import Transmitter
from sdr.drivers.usrp.tuner import Tuner
from sdr.identity import Node
from sdr.radio import RadioError, Settings

_HOST_TOLERANCE_S = 0.4
_TRACKED_HZ = 5.0
_RESYNCHRONISE_S = 3.0  # a waiting node resynchronises the counter sooner by itself


class Device:
    def __init__(self, uhd: Uhd, testbed: Testbed, node: Node) -> None:
        self._uhd, self._config = uhd, testbed.radio_of(node)
        arguments = device_arguments(self._config.address, node)
        try:
            self._usrp = uhd.multi_usrp(",".join(map("=".join, arguments.items())))
        except RuntimeError as error:
            raise RadioError(
                f"{node.named}'s USRP at {self._config.address!r} does not open "
                f"({' '.join(str(error).split())}); check its power, cable and address, that "
                "no other program has it, and that uhd_images_downloader has been run"
            ) from error
        try:
            self._set_up(testbed, node, "master_clock_rate" in arguments)
        except RuntimeError as error:
            raise RadioError(
                f"{node.named}'s USRP failed while being set up ({error}); check its address's "
                "arguments, or power-cycle it"
            ) from error

    def _set_up(self, testbed: Testbed, node: Node, clock_is_given: bool) -> None:
        """Set the time after the clock, rate and streamers, which disturb it, and before tuning."""
        uhd, usrp, config = self._uhd, self._usrp, self._config
        self.frontend = frontend = Frontend(usrp, testbed.antennas_of(node), node)
        frontend.mute()
        frontend.require_carrier(config.frequency_hz)
        self.clock = Clock(uhd, usrp, config, node)
        self.clock.lock()
        self.rate_hz = rate_hz = frontend.set_rate(config.sample_rate_hz, clock_is_given)
        frontend.share_ports()
        self.counter = TickCounter(uhd, usrp, rate_hz)
        self.receiver = Receiver(uhd, usrp, frontend.channels, rate_hz, self.counter)
        self.transmitter = Transmitter(uhd, usrp, frontend.channels, rate_hz)
        self.clock.set_time()
        tx_hz, rx_hz = Tuner(uhd, usrp, frontend).tune(config.frequency_hz, rate_hz)
        self._missed_hz = max(tx_hz + rx_hz, key=abs)
        # An NCO makes the IQ images rotate, and a run cannot correct that. So a few hertz of error
        # that all chains share are left as a carrier offset, which the nodes track anyway.
        if len({*tx_hz, *rx_hz}) == 1 and abs(self._missed_hz) < _TRACKED_HZ:
            tx_hz = rx_hz = [0.0] * len(tx_hz)
        self.tx_nco = Nco(tx_hz, rate_hz)
        self.rx_nco = Nco([-hz for hz in rx_hz], rate_hz)
        self.lo_shortfalls_hz = tuple(tx_hz), tuple(rx_hz)
        tx_gain_db, rx_gain_db = frontend.default_gains(testbed.ota.p_max_dbm)
        self.set_gains(
            tx_gain_db if config.tx_gain_db is None else config.tx_gain_db,
            rx_gain_db if config.rx_gain_db is None else config.rx_gain_db,
        )

    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        tx_gain_db, rx_gain_db = self.frontend.set_gains(tx_gain_db, rx_gain_db)
        full_scale_dbm = self.frontend.full_scale_dbm(tx_gain_db)
        self.settings = Settings(
            self._config.frequency_hz, self.rate_hz, tx_gain_db, rx_gain_db, full_scale_dbm
        )

    def tend(self) -> None:
        """Receive and send whatever is ready, without blocking."""
        if self.counter.age_s > _RESYNCHRONISE_S:
            self.counter.synchronise()
        self.receiver.poll()
        self.poll_transmitter()

    def poll_transmitter(self) -> None:
        now_ticks = self.counter.now()
        self.transmitter.send(now_ticks)
        self.transmitter.collect(now_ticks)

    def findings(self) -> Iterator[Finding]:
        clock = self.clock
        clock.require_lock()
        state = "running free" if clock.source == "internal" else "locked"
        yield Finding("reference", f"{clock.source}, {state}")
        ahead_s = self.counter.now() / self.rate_hz - self._uhd.host_time_s()
        ahead_s = (ahead_s + DAY_S / 2) % DAY_S - DAY_S / 2
        detail = f"{clock.pps_source}, time set and verified, {ahead_s:+.3f} s from this host's"
        disagrees = clock.pps_source != "internal" and abs(ahead_s) > _HOST_TOLERANCE_S
        remedy = "hosts may round it to different seconds, which only shifts recordings' times"
        yield Finding("PPS", detail).warn_if(disagrees, remedy)
        detail = f"locked, {abs(self._missed_hz):.1f} Hz from the carrier"
        if self.tx_nco.active or self.rx_nco.active:
            remedy = (
                "that makes the IQ images turn; run `airsum calibrate CONFIG`, or choose a "
                "radio.frequency_hz that they reach, such as a multiple of 50 MHz"
            )
            yield Finding("oscillators", f"{detail}; the host tunes the rest", "warning", remedy)
        else:
            yield Finding("oscillators", detail)
        decimation = round(self._usrp.get_master_clock_rate() / self.rate_hz)
        detail = f"{self._usrp.get_master_clock_rate() / 1e6:g} MHz, divided by {decimation}"
        remedy = "an odd divisor dims the band's edges; choose a rate that makes it even"
        yield Finding("master clock", detail).warn_if(decimation > 1 and decimation % 2 > 0, remedy)

    def close(self) -> None:
        """Try every step even if one fails, since the radio may have stopped responding."""
        mute, stop, abandon = self.frontend.mute, self.receiver.stop, self.transmitter.abandon
        for step in (mute, stop, self._expire_bursts, abandon):
            with contextlib.suppress(RuntimeError):
                step()
        # UHD has no close call: it releases the radio when the last of these is freed.
        del self.transmitter, self.receiver, self.counter, self.clock, self.frontend, self._usrp

    def _expire_bursts(self) -> None:
        """UHD cannot cancel a queued burst, so jump a day ahead and the FPGA drops it as late."""
        self._usrp.set_time_now(self._usrp.get_time_now() + self._uhd.types.TimeSpec(DAY_S, 0.0))
