"""A USRP's rate, ports and gains: set, read back and checked."""

import math
from itertools import product
from typing import Any, NamedTuple

from sdr.errors import InputError
from sdr.identity import Node
from sdr.radio import PEAK_OVER_MEAN_DB

SIDES = ("tx", "rx")
_RATE_TOLERANCE = 1e-7  # a B2xx's clock synthesiser has steps of 2e-8
_B2XX_CLOCK_HZ = 30.72e6  # the most with two channels
_B2XX_DECIMATION = 512


class Family(NamedTuple):
    prefix: str
    most_dbm: float
    """Full-scale output at full gain. It is overestimated, so the true power errs low."""
    timed_tuning: bool = False
    tracks_dc: bool = False
    """Whether UHD starts its receivers' DC removal, and lets it be stopped."""


_FAMILIES = (
    Family("B2", 20, tracks_dc=True),
    Family("X3", 23, timed_tuning=True, tracks_dc=True),
    Family("N3", 23),
    Family("X4", 23),
)


class Frontend:
    def __init__(self, usrp: Any, antennas: int, node: Node) -> None:
        self._usrp = usrp
        self.channels = list(range(antennas))
        self.model: str = usrp.get_mboard_name(0).upper()
        self.name = f"{node.named}'s {self.model}"
        family = next((f for f in _FAMILIES if self.model.startswith(f.prefix)), None)
        if family is None:
            raise InputError(f"{self.name} is not supported; use a B2xx, X3x0, N3xx or X4xx")
        self.family = family
        present = min(usrp.get_tx_num_channels(), usrp.get_rx_num_channels())
        if antennas > present:
            key = "cpu.antennas" if node.role == "cpu" else f"{node.role}s.antennas"
            more = "" if self.is_b2xx else ", or join boards with addr0=...,addr1=..."
            raise InputError(
                f"{key} is {antennas}, but {self.name} can send and receive on {present}; "
                f"use no more than that{more}"
            )
        serials = (usrp.get_usrp_rx_info(channel)["mboard_serial"] for channel in self.channels)
        self.serial = "+".join(dict.fromkeys(serials))

    @property
    def is_b2xx(self) -> bool:
        return self.family.prefix == "B2"

    def set_rate(self, rate_hz: float, clock_is_given: bool) -> float:
        usrp = self._usrp
        if self.is_b2xx and not clock_is_given:
            # Left to itself, a B2xx changes its clock again when the streamers are made.
            if rate_hz > _B2XX_CLOCK_HZ:
                raise InputError(
                    f"radio.sample_rate_hz is {rate_hz:g}, too fast for {self.name}; "
                    f"use {_B2XX_CLOCK_HZ:g} or less"
                )
            halvings = math.floor(math.log2(_B2XX_CLOCK_HZ / rate_hz))
            usrp.set_master_clock_rate(rate_hz * min(2**halvings, _B2XX_DECIMATION))
        for side, channel in product(SIDES, self.channels):
            self.call("set", side, "rate", rate_hz, channel)
            taken_hz: float = self.call("get", side, "rate", channel)
            if not math.isclose(taken_hz, rate_hz, rel_tol=_RATE_TOLERANCE):
                raise InputError(
                    f"radio.sample_rate_hz is {rate_hz:.9g}, which {self.name} cannot divide "
                    f"from its {usrp.get_master_clock_rate() / 1e6:g} MHz clock; use "
                    f"{taken_hz:.9g}, or add another master_clock_rate=HZ to its address"
                )
        return taken_hz

    def share_ports(self) -> None:
        """Receive on the port that transmits. UHD's default, RX2, is not reciprocal."""
        for channel in self.channels:
            for side in SIDES:
                ports = self.call("get", side, "antennas", channel)
                port = next((port for port in ports if port.startswith("TX/RX")), None)
                if port is None:
                    raise InputError(
                        f"channel {channel} of {self.name} has no TX/RX port, so it cannot be "
                        "reciprocal; fit a transceiver such as the UBX"
                    )
                self.call("set", side, "antenna", port, channel)

    def track_dc(self, enabled: bool) -> None:
        """Switch DC tracking. When off, the radio keeps subtracting the last offset it found."""
        for channel in self.channels:
            self._usrp.set_rx_dc_offset(enb=enabled, chan=channel)

    def require_carrier(self, frequency_hz: float) -> None:
        for side, channel in product(SIDES, self.channels):
            span = self.call("get_fe", side, "freq_range", channel)
            self._require_within("frequency_hz", frequency_hz, span)

    def default_gains(self, p_max_dbm: float) -> tuple[float, float]:
        """A TX gain that just gives `p_max_dbm` with peak headroom, and a mid-range RX gain."""
        tx, rx = (self.call("get", side, "gain_range", 0) for side in SIDES)
        spare_db = self.family.most_dbm - p_max_dbm - PEAK_OVER_MEAN_DB
        return tx.clip(tx.stop() - spare_db), (rx.start() + rx.stop()) / 2

    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> tuple[float, float]:
        asked = dict(zip(SIDES, (tx_gain_db, rx_gain_db), strict=True))
        for side, gain_db in asked.items():  # UHD would silently clip a gain that is out of range
            span = self.call("get", side, "gain_range", 0)
            self._require_within(f"{side}_gain_db", gain_db, span)
        for side, channel in product(SIDES, self.channels):
            self.call("set", side, "gain", float(asked[side]), channel)
        return self._usrp.get_tx_gain(0), self._usrp.get_rx_gain(0)

    def mute(self) -> None:
        for channel in self.channels:
            self._usrp.set_tx_gain(self._usrp.get_tx_gain_range(channel).start(), channel)

    def full_scale_dbm(self, tx_gain_db: float) -> float:
        return self.family.most_dbm - self._usrp.get_tx_gain_range(0).stop() + tx_gain_db

    def call(self, verb: str, side: str, noun: str, *arguments: object) -> Any:
        """UHD names its calls alike for both sides, as in `set_tx_gain` and `set_rx_gain`."""
        return getattr(self._usrp, f"{verb}_{side}_{noun}")(*arguments)

    def _require_within(self, key: str, value: float, span: Any) -> None:
        if not span.start() <= value <= span.stop():
            raise InputError(
                f"radio.{key} is {value:g}, outside the range of {self.name}; "
                f"use {span.start():g} to {span.stop():g}"
            )
