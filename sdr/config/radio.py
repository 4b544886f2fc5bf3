"""Radios, and the nodes that own them."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field, StringConstraints

from sdr.config.section import Section


class RadioConfig(Section):
    """A radio. Each `radio` under `cpu`, `aps` and `ues` overrides the keys that it names."""

    driver: Annotated[str, StringConstraints(to_lower=True)] = "sim"
    """sim, usrp, pluto, or a driver that another package adds."""
    address: str = ""
    """UHD device arguments or a libiio URI, which a real radio must have. With emulated:MODEL, the
    driver runs on an emulated device.
    """
    frequency_hz: float = Field(2.45e9, ge=1e6, le=1e11)
    """Carrier frequency, the same for all nodes."""
    sample_rate_hz: float = Field(1e6, ge=1e4, le=1e9)
    """Sample rate, the same for all nodes."""
    tx_gain_db: float | None = Field(None, ge=-100, le=100)
    """Transmit gain on the radio's own scale; null takes the driver's default."""
    rx_gain_db: float | None = Field(None, ge=-100, le=100)
    """Receive gain on the radio's own scale; null takes the driver's default."""
    clock: Literal["internal", "external", "gpsdo"] = "external"
    """Frequency reference: external is shared by cable, internal is each radio's free-running
    oscillator, and gpsdo is locked to GPS.
    """
    pps: bool = True
    """Whether a USRP on an external clock also gets a pulse per second (PPS). A node made of
    several boards needs one.
    """
    lead_time_s: float | None = Field(None, gt=0, le=1)
    """How long before its start a burst must be given to the radio; null takes the driver's
    default.
    """


class EmulatedAddress(NamedTuple):
    model: str
    """In lower case."""
    arguments: str | None
    """The device arguments after the first comma, or None if there is no comma."""


def emulated_model(radio: RadioConfig) -> EmulatedAddress | None:
    """Parse the address `emulated:MODEL[,ARGUMENTS]`. None for a real device or the sim driver."""
    kind, colon, rest = radio.address.partition(":")
    if radio.driver == "sim" or not colon or kind.strip().lower() != "emulated":
        return None
    model, comma, arguments = rest.strip().partition(",")
    return EmulatedAddress(model.strip().lower(), arguments if comma else None)


def hardware_of(radio: RadioConfig) -> str:
    """In words for a recording, so that an emulated radio never passes for a real one."""
    if radio.driver == "sim":
        return "simulated radio"
    return radio.driver if is_real(radio) else f"emulated {radio.driver}"


def is_real(radio: RadioConfig) -> bool:
    return radio.driver != "sim" and emulated_model(radio) is None


class Cpu(Section):
    """The central unit."""

    antennas: int = Field(4, ge=1, le=64)
    """M, its antennas."""
    radio: RadioConfig = RadioConfig()
    """Overrides of `radio` for the CPU."""


class ApOverride(Section):
    """One AP's differences from the rest."""

    name: str = Field("", max_length=100)
    """A label for tables and pages."""
    antennas: int | None = Field(None, ge=1, le=64)
    """Its antennas; null takes `aps.antennas`."""
    radio: RadioConfig = RadioConfig()
    """Overrides of `aps.radio` for this AP."""


class Aps(Section):
    """The access points."""

    count: int = Field(8, ge=1, le=1024)
    """L, the number of APs. Their ids count from 1."""
    antennas: int = Field(2, ge=1, le=64)
    """N, the antennas of each."""
    radio: RadioConfig = RadioConfig()
    """Overrides of `radio` for all APs."""
    nodes: dict[int, ApOverride] = Field(default_factory=dict)
    """Overrides for single APs, by id."""

    @property
    def ids(self) -> range:
        return range(1, self.count + 1)


class UeOverride(Section):
    """One live user's differences from the rest."""

    radio: RadioConfig = RadioConfig()
    """Overrides of `ues.radio` for this user."""


class Ues(Section):
    """The radios of live users. `access.users` counts them."""

    radio: RadioConfig = RadioConfig()
    """Overrides of `radio` for all users."""
    nodes: dict[int, UeOverride] = Field(default_factory=dict)
    """Overrides for single users, by id."""
