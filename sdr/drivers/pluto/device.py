"""One Pluto's connection and settings, through pyadi-iio.

A Pluto keeps its settings from one program to the next, so `configure` resets them. The receiver's
DC tracking is on in runs and paused in a calibration. On a shared reference, it would otherwise
remove the other radios' LO leakage, which the calibration has to measure.
"""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sdr.config import Testbed
from sdr.drivers.findings import Finding
from sdr.drivers.pluto.library import load
from sdr.errors import InputError
from sdr.identity import Node
from sdr.radio import PEAK_OVER_MEAN_DB, RadioError, Settings

MUTED_DB = -89.75
# This figure ignores the loss of pyadi-iio's filter, which has not been measured, so any error
# makes the true power lower than the nominal one.
_FULL_SCALE_DBM = 7.0
_LOSSY_FILTER_HZ = 20e6  # up to this rate the filter's taps sum to 2, but interpolation needs 4
_TONES = 4  # the FPGA's tone generators for each channel
_RX_GAIN_DB = 40.0
_LEAST_RATE_HZ, _MOST_RATE_HZ = 521e3, 61.44e6
_TIMEOUT_MS = 5000
# ADI's v0.32 and v0.33 leave the underflow flag unconnected. Until v0.34, IIOD may also refuse a
# count of blocks just after a buffer has closed.
_LEAST_RELEASE = 34
_RELEASE = re.compile(r"v0\.(\d+)(?![.\d])")
_PHY, _ADC, _DAC = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
# A bare `ip:` or `usb:` is refused, because libiio would search for any device.
_ADDRESS = re.compile(r"ip:[\w\[][\w.:%\[\]-]*|usb:\d+\.\d+(\.\d+)?", re.ASCII)


class Device:
    """Connecting changes nothing on the Pluto; `configure` does."""

    def __init__(self, testbed: Testbed, node: Node) -> None:
        self._node, self._config = node, testbed.radio_of(node)
        self._p_max_dbm = testbed.ota.p_max_dbm
        self.antennas = testbed.antennas_of(node)
        self._check_config()
        self.name = f"{node.named}'s Pluto at {self._config.address}"
        adi, self.iio = load()
        try:
            # Given a URI, pyadi-iio would turn any cause into "No device found".
            context = self.iio.Context(self._config.address)
            context.set_timeout(_TIMEOUT_MS)
        except OSError as error:
            raise RadioError(
                f"cannot reach {self.name} ({error.strerror}); check its cable and radio.address, "
                "and for a usb: address that no other program has it open"
            ) from None
        self._phy, self.adc, self.dac = parts = [context.find_device(n) for n in (_PHY, _ADC, _DAC)]
        if any(part is None for part in parts):
            raise InputError(
                f"radio.address is {self._config.address} for {node.named}, but that device is no "
                f"Pluto: it lacks one of {_PHY}, {_ADC} and {_DAC}"
            )
        self.channels = 2 if self.adc.find_channel("voltage2") else 1
        if self.antennas > self.channels:
            raise InputError(
                f"{node.named} has 2 antennas, but its Pluto has one channel; use 1 antenna, or "
                "put a revision C or D into 2r2t mode as docs/pluto.md shows"
            )
        # adi.ad9361 would also accept a unit with one channel, and fail later.
        self._sdr = (adi.ad9361 if self.channels == 2 else adi.Pluto)(context)
        self.model: str = context.attrs.get("hw_model", "Pluto")
        self.serial: str = context.attrs.get("hw_serial") or self._config.address
        self._firmware: str = context.attrs.get("fw_version", "unknown")
        release = _RELEASE.match(self._firmware)
        too_old = release is not None and int(release[1]) < _LEAST_RELEASE
        if too_old or "data_available" not in self.adc.buffer_attrs:
            raise RadioError(
                f"{self.name} has firmware {self._firmware}, on which samples could be lost "
                f"unnoticed; install v0.{_LEAST_RELEASE} or later"
            )

    @contextmanager
    def errors_explained(self) -> Iterator[None]:
        """Turn libiio's `OSError` into a `RadioError` that says what to do."""
        try:
            yield
        except OSError as error:
            if error.errno == errno.EBUSY:
                raise RadioError(
                    f"{self.name} is streaming for another program; stop that program, or give "
                    "each node a radio.address of its own"
                ) from None
            raise RadioError(
                f"lost {self.name} ({error.strerror}); check its cable and power, and start again"
            ) from None

    def configure(self) -> Settings:
        """Mute the transmitter, undo what other programs leave behind, and tune."""
        sdr, config = self._sdr, self._config
        self._silence()
        self._reset_data_paths()
        for name in ("altvoltage0", "altvoltage1"):
            oscillator = self._phy.find_channel(name, True)
            _put(oscillator, "powerdown", "0")
            self._check_range("frequency_hz", config.frequency_hz, oscillator, "frequency")
        if config.clock == "external":
            # The factory's trim is for the unit's own crystal. On a shared reference it would
            # give each unit a carrier and a sample rate of its own.
            trimmed_hz = int(self._phy.attrs["xo_correction"].value)
            _put(self._phy, "xo_correction", str(round(trimmed_hz, -4)))
        with self._refusal_explained("frequency_hz", config.frequency_hz):
            sdr.rx_lo = sdr.tx_lo = round(config.frequency_hz)
        # The rate is set after the carrier, because setting it calibrates the transmitter's LO
        # leakage and IQ image at the current carrier.
        _put(self._phy, "calib_mode", "auto")
        with self._refusal_explained("sample_rate_hz", config.sample_rate_hz):
            sdr.sample_rate = round(config.sample_rate_hz)
            sdr.rx_rf_bandwidth = sdr.tx_rf_bandwidth = round(config.sample_rate_hz)
        rate_hz = sdr.sample_rate
        for core, output in ((self.adc, False), (self.dac, True)):
            # Writing the full rate turns off the FPGA's filter that resamples by eight.
            _put(core.find_channel("voltage0", output), "sampling_frequency", str(rate_hz))
        for channel in range(self.channels):
            # pyadi-iio drops a gain that is written in any other mode.
            setattr(sdr, f"gain_control_mode_chan{channel}", "manual")
        # Quadrature tracking would make the receiver's phase depend on the signal.
        _put(self._phy.find_channel("voltage0"), "quadrature_tracking_en", "0")
        self.track_dc(True)
        tx_gain_db, rx_gain_db = config.tx_gain_db, config.rx_gain_db
        if tx_gain_db is None:
            wanted_db = self._p_max_dbm + PEAK_OVER_MEAN_DB - _FULL_SCALE_DBM
            tx_gain_db = min(max(wanted_db, MUTED_DB), 0)
        return self.set_gains(tx_gain_db, _RX_GAIN_DB if rx_gain_db is None else rx_gain_db, True)

    def set_gains(self, tx_gain_db: float, rx_gain_db: float, muted: bool) -> Settings:
        """While `muted`, the transmit gain is only checked and rounded."""
        sdr = self._sdr
        # Older firmware states the transmitter's range as an attenuation, in millidecibels.
        self._check("tx_gain_db", tx_gain_db, MUTED_DB, 0)
        receiver = self._phy.find_channel("voltage0")
        self._check_range("rx_gain_db", rx_gain_db, receiver, "hardwaregain")
        tx_gain_db = round(float(tx_gain_db) * 4) / 4
        with self._refusal_explained("rx_gain_db", rx_gain_db):
            for channel in range(self.channels):
                setattr(sdr, f"rx_hardwaregain_chan{channel}", round(float(rx_gain_db)))
        if not muted:
            with self._refusal_explained("tx_gain_db", tx_gain_db):
                self.set_tx_gain(tx_gain_db)
            tx_gain_db = float(sdr.tx_hardwaregain_chan0)
        return Settings(
            frequency_hz=float(sdr.rx_lo),
            sample_rate_hz=float(sdr.sample_rate),
            tx_gain_db=tx_gain_db,
            rx_gain_db=float(sdr.rx_hardwaregain_chan0),
            full_scale_dbm=_FULL_SCALE_DBM + tx_gain_db,
        )

    def set_tx_gain(self, gain_db: float) -> None:
        """A channel without an antenna stays muted, since its carrier would leak."""
        for channel in range(self.channels):
            own_db = gain_db if channel < self.antennas else MUTED_DB
            setattr(self._sdr, f"tx_hardwaregain_chan{channel}", own_db)

    def track_dc(self, on: bool) -> None:
        for stage in ("bb", "rf"):
            _put(self._phy.find_channel("voltage0"), f"{stage}_dc_offset_tracking_en", str(int(on)))

    def findings(self) -> Iterator[Finding]:
        yield Finding("firmware", f"{self._firmware}, in {self.channels}-channel mode")
        if self._config.sample_rate_hz <= _LOSSY_FILTER_HZ:
            detail = "pyadi-iio's should leave the output 6 dB under the nominal power"
            yield Finding("filter", detail)
        if self._config.clock == "external":
            detail = "taken to be external; a Pluto does not say which clock it runs on"
            yield Finding("reference", detail)
        else:
            detail = "its own crystal, which may wander too far for APs to add in phase"
            remedy = "cable one 40 MHz reference to every Pluto, and set radio.clock to external"
            yield Finding("reference", detail, "warning", remedy)

    def close(self) -> None:
        """Drop every reference: only then does libiio disconnect and free a USB interface."""
        self._sdr = self._phy = self.adc = self.dac = None

    def _silence(self) -> None:
        mode = self._phy.attrs["ensm_mode"]
        if mode.value != "fdd":
            mode.value = "alert"  # unlike sleep, alert accepts settings, and it does not send
        self.set_tx_gain(MUTED_DB)
        # Zero the tones' amplitudes, since closing a buffer would switch disabled tones on again.
        self._sdr.dds_scales = [0] * _TONES * self.channels
        mode.value = "fdd"

    def _reset_data_paths(self) -> None:
        self._sdr.loopback = 0
        self._phy.debug_attrs["bist_tone"].value = "0 0 0 0"  # which ends a test pattern as well
        for core, output in ((self.adc, False), (self.dac, True)):
            for index in range(2 * self.channels):
                part = core.find_channel(f"voltage{index}", output)
                _put(part, "calibscale", "1.000000")
                _put(part, "calibphase", "0.000000")

    def _check_config(self) -> None:
        config, node = self._config, self._node
        if not _ADDRESS.fullmatch(config.address):
            found = repr(config.address) if config.address else "empty"
            raise InputError(
                f"{node.section}.radio.address is {found}; give the URI of its Pluto, such as "
                "ip:192.168.2.1 or usb:1.4.5"
            )
        if self.antennas > 2:
            raise InputError(
                f"{node.named} has {self.antennas} antennas, but a Pluto has at most 2; use 1 or 2"
            )
        if config.clock == "gpsdo":
            raise InputError(
                f"radio.clock is gpsdo for {node.named}, but a Pluto has none; "
                "use external or internal"
            )
        most_hz = _MOST_RATE_HZ / self.antennas
        self._check("sample_rate_hz", config.sample_rate_hz, _LEAST_RATE_HZ, most_hz)

    def _check_range(self, key: str, value: float, channel: Any, attribute: str) -> None:
        """Check against the unit's `[least step most]`, which varies with firmware and band."""
        if available := channel.attrs.get(f"{attribute}_available"):
            least, _, most = available.value.strip("[] \n").split()
            self._check(key, value, float(least), float(most))

    def _check(self, key: str, value: float, least: float, most: float) -> None:
        if not least <= value <= most:
            raise InputError(
                f"radio.{key} is {value:g} for {self._node.named}, a Pluto; "
                f"use {least:g} to {most:g}"
            )

    @contextmanager
    def _refusal_explained(self, key: str, value: float) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            raise InputError(
                f"radio.{key} is {value:g}, which {self.name} refuses; use another"
            ) from None


def _put(owner: Any, name: str, value: str) -> None:
    """Set an attribute that pyadi-iio does not cover, if the firmware has it and it differs."""
    attribute = owner.attrs.get(name)
    if attribute is not None and attribute.value != value:
        attribute.value = value
