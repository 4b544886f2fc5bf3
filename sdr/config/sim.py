"""The simulated radios and air."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from sdr.config.section import Section

ProfileName = Literal["b210", "pluto", "ideal"]
_Distance = Annotated[float, Field(le=1e5)]
_BurstLength = Annotated[float, Field(ge=1e-5, le=1)]
_Level = float | Literal["off"] | None


def _is_off(value: Any) -> bool:
    # YAML 1.1 reads a bare `off` as false.
    return value is False or (isinstance(value, str) and value.strip().lower() == "off")


def _number(value: Any, low: float, high: float) -> float:
    try:
        if value is not True and low <= float(value) <= high:
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"use a number from {low:g} to {high:g}, or off")


@dataclass(frozen=True)
class _Within(BeforeValidator):
    """A validator that exposes its limits, so that the manual can state them."""

    ge: float | None = None
    le: float | None = None


def _within(low: float, high: float, whole: bool = False) -> BeforeValidator:
    """Validate a number or `off` with one error message; a union would give one per member."""

    def check(value: Any) -> Any:
        if value is None:
            return None
        if _is_off(value):
            return "off"
        number = _number(value, low, high)
        if whole and not number.is_integer():
            raise ValueError(f"use a whole number from {low:g} to {high:g}, or off")
        return int(number) if whole else number

    return _Within(check, ge=low, le=high)


def _latency(value: Any) -> Any:
    if value is None:
        return None
    if not isinstance(value, list | tuple):
        value = [0, 0] if _is_off(value) else [value, value]
    ends = [_number(end, 0, 8192) for end in value[:3]]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError("use one number, [least, most] or off")
    return tuple(ends)


def _node_name(value: Any) -> str:
    name = re.sub(r"[ _-]", "", value.lower()) if isinstance(value, str) else ""
    if not re.fullmatch(r"cpu|(ap|ue)[1-9][0-9]{0,3}", name):
        raise ValueError("name a node as cpu, ap3 or ue1")
    return name


_NodeName = Annotated[str, BeforeValidator(_node_name)]


class Impairments(Section):
    """A simulated radio's flaws. null takes the profile's figure, and `off` removes the flaw."""

    converter_bits: Annotated[int | Literal["off"] | None, _within(2, 24, whole=True)] = None
    """Resolution of the converters, on each of I and Q."""
    clipping: bool | None = None
    """Whether the converters limit I and Q to full scale."""
    full_scale_dbm: Annotated[_Level, _within(-100, 200)] = None
    """One antenna's output for a full-scale tone at the highest gain; off removes the limit."""
    saturation_db: Annotated[_Level, _within(-100, 100)] = None
    """The amplifier's saturated output, relative to `full_scale_dbm`; off is a linear amplifier."""
    am_pm_deg: Annotated[_Level, _within(-90, 90)] = None
    """The amplifier's phase shift at saturation (AM-to-PM conversion)."""
    settling_s: Annotated[_Level, _within(0, 0.01)] = None
    """How long the transmitter's gain and phase take to settle, from the start of a burst."""
    settling_gain_db: Annotated[_Level, _within(-100, 20)] = None
    """The error in gain with which a burst starts."""
    settling_phase_deg: Annotated[_Level, _within(-180, 180)] = None
    """The error in phase with which a burst starts."""
    noise_figure_db: Annotated[_Level, _within(0, 100)] = None
    """The receiver's noise figure; off removes thermal noise altogether."""
    phase_noise_deg: Annotated[_Level, _within(0, 90)] = None
    """RMS phase noise of the transmit LO and, independently, of the receive LO."""
    phase_noise_corner_hz: float | None = Field(None, ge=100, le=1e9)
    """Offset at which the phase noise's spectrum has fallen by 3 dB."""
    tx_iq_image_dbc: Annotated[_Level, _within(-200, -6)] = None
    """Image from each transmit chain's IQ imbalance."""
    rx_iq_image_dbc: Annotated[_Level, _within(-200, -6)] = None
    """Image from each receive chain's IQ imbalance."""
    lo_leakage_dbc: Annotated[_Level, _within(-200, 0)] = None
    """Carrier that leaks during a burst, relative to a full-scale tone."""
    dc_offset_dbfs: Annotated[_Level, _within(-200, 0)] = None
    """Each receive chain's DC offset."""
    distortion_db: Annotated[_Level, _within(-200, 0)] = None
    """White transmit distortion, relative to the signal's own power."""
    chain_gain_db: Annotated[_Level, _within(0, 20)] = None
    """Largest random gain error of a chain, which is one antenna's transmitter or receiver."""
    chain_phase_deg: Annotated[_Level, _within(0, 180)] = None
    """Largest random phase offset of a chain."""
    chain_delay_samples: Annotated[_Level, _within(0, 8)] = None
    """Largest random delay of a chain, relative to the radio's latency."""
    random_phase: bool | None = None
    """Whether the chains take new phases at each start and gain change."""
    latency_samples: Annotated[tuple[float, float] | _Level, BeforeValidator(_latency)] = None
    """TX-to-RX latency: one number, or a range from which each radio's is drawn."""
    latency_per_start: bool | None = None
    """Whether the latency is drawn again at each start."""
    timestamps: bool | None = None
    """Whether radios on a shared clock also agree on the time."""
    drift_deg: Annotated[_Level, _within(0, 3600)] = None
    """On a shared clock, the RMS change of the carrier's phase in a second, as a random walk."""
    clock_tolerance_ppm: Annotated[_Level, _within(0, 200)] = None
    """Largest random frequency error of a free-running oscillator."""
    clock_error_ppm: Annotated[_Level, _within(-200, 200)] = None
    """Exact frequency error of a free-running oscillator, in place of a random one."""
    wander_hz: Annotated[_Level, _within(0, 1000)] = None
    """RMS change of a free-running carrier's frequency in a second, as a random walk."""
    lead_time_s: Annotated[_Level, _within(0, 1)] = None
    """A burst queued less than this ahead is late, whatever `radio.lead_time_s` claims."""


class SimNode(Section):
    """One simulated radio's differences from the rest."""

    profile: ProfileName | None = None
    """Its profile; null takes `sim.profile`."""
    impairments: Impairments = Impairments()
    """Overrides of `sim.impairments`."""
    distance_m: float | None = Field(None, gt=0, le=1e5)
    """Its distance from the CPU; null draws one from `sim.distance_m`."""


class Fault(Section):
    """Something that goes wrong with one radio or its host, at a set time."""

    node: _NodeName
    """The node that has the fault: cpu, ap3, ue1 and so on."""
    time_s: float = Field(ge=0, le=1e7)
    """Air time at which it begins."""
    kind: Literal[
        "late",
        "underflow",
        "overflow",
        "phase_jump",
        "phase_drift",
        "gain_step",
        "dead_antenna",
        "new_channel",
        "stall",
    ]
    """What happens."""
    duration_s: float | None = Field(None, gt=0, le=1e7)
    """How long it lasts. With null, late and underflow affect one burst, overflow lasts 1 ms, stall
    lasts 20 ms, and the others are permanent.
    """
    antenna: int | None = Field(None, ge=1, le=64)
    """The antenna whose chains are hit, counted from 1; null is all of them."""
    side: Literal["tx", "rx", "both"] | None = None
    """The chains that are hit; null is both for dead_antenna, and otherwise tx."""
    phase_deg: float = Field(90, ge=-360, le=360)
    """Size of a phase_jump."""
    rate_deg_per_s: float = Field(90, ge=-1e6, le=1e6)
    """Speed of a phase_drift."""
    gain_db: float = Field(6, ge=-100, le=100)
    """Size of a gain_step."""


class Wifi(Section):
    """A neighbour that sends bursts on the same carrier, and does not listen first."""

    duty: float = Field(0, ge=0, le=1)
    """The fraction of the time for which a Wi-Fi neighbour sends; 0 is no neighbour."""
    burst_s: tuple[_BurstLength, _BurstLength] = (2e-4, 2e-3)
    """The neighbour's shortest and longest burst."""
    level_dbm: float = Field(-80, ge=-200, le=30)
    """A burst's mean power at one antenna of the CPU, within the sampled band."""


class Hosts(Section):
    """The time that the nodes' computers take."""

    work_s: float = Field(0, ge=0, le=1)
    """How long a node's computer takes to process each window of received samples."""
    message_s: float = Field(0, ge=0, le=1)
    """How long a control message takes, when all nodes are in one process."""
    stall_s: float = Field(0, ge=0, le=10)
    """How long a node's computer freezes in each stall; 0 is no stalls."""
    stall_every_s: float = Field(10, ge=0.01, le=1e7)
    """The mean time from the start of one of a host's stalls to that of the next."""


class Sim(Section):
    """The simulated radios and the air between them. Nodes never read this."""

    profile: ProfileName = "b210"
    """The kind of radio, which sets the default of every impairment."""
    impairments: Impairments = Impairments()
    """Overrides of the profile, for all radios."""
    nodes: dict[_NodeName, SimNode] = Field(default_factory=dict)
    """Overrides for single radios, by name: cpu, ap3, ue1."""
    distance_m: tuple[_Distance, _Distance] = (3, 10)
    """Nearest and farthest that an AP stands from the CPU."""
    path_loss: Literal["free_space", "paper"] = "free_space"
    """The fronthaul's path-loss law."""
    delay_spread_s: float = Field(50e-9, ge=0, le=1e-5)
    """RMS delay spread of the multipath; 0 is flat fading."""
    rice_factor_db: float | None = Field(None, ge=-100, le=200)
    """Power of the line of sight over the scattered paths; null is Rayleigh fading."""
    doppler_hz: float = Field(0, ge=0, le=100)
    """Highest Doppler shift of the scattered paths; 0 holds the channels still."""
    moving_db: float = Field(0, ge=-100, le=0)
    """The share of the scattered power that fades at `doppler_hz`. The rest stands still."""
    wifi: Wifi = Wifi()
    """Interference from a neighbour."""
    hosts: Hosts = Hosts()
    """Delays and stalls of the nodes' computers."""
    isolation_db: float = Field(50, ge=0, le=300)
    """Loss from a radio's transmitters to its own receivers."""
    history_s: float = Field(0.1, ge=0.01, le=10)
    """How long a radio keeps received samples for its node to read."""
    faults: tuple[Fault, ...] = Field((), max_length=1000)
    """Faults to inject."""
    host: str = "127.0.0.1"
    """Address of the simulated air, when nodes run as processes."""
    port: int = Field(27601, ge=1, le=65535)
    """TCP port of the simulated air."""
    stall_s: float = Field(1, ge=0.1, le=3600)
    """How long the simulated air waits for a node's process that has stopped, before it goes on."""

    @field_validator("nodes", mode="before")
    @classmethod
    def _named_once(cls, nodes: Any) -> Any:
        spellings: dict[str, list[str]] = {}
        for name in nodes if isinstance(nodes, dict) else ():
            with suppress(ValueError):  # the key's own check reports a bad name
                spellings.setdefault(_node_name(name), []).append(name)
        for names in spellings.values():
            if len(names) > 1:
                raise ValueError(f"{names[0]} and {names[1]} are one node; spell them alike")
        return nodes
