"""The figures of each kind of radio, and the config's overrides of them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from dsp.units import from_db
from sdr.config.radio import EmulatedAddress
from sdr.config.sim import Sim, SimNode
from sdr.identity import Node

_OFF_DB = -math.inf
_ANY_POWER_DBM = 200.0
_THERMAL_DBM_PER_HZ = -174.0


class GainRange(NamedTuple):
    least_db: float
    most_db: float
    step_db: float

    def nearest(self, gain_db: float) -> float:
        stepped = round(gain_db / self.step_db) * self.step_db
        return float(min(max(stepped, self.least_db), self.most_db))


@dataclass(frozen=True)
class Profile:
    """`Impairments` with every key filled in. Each default is the flaw switched off."""

    name: str
    tx_gains: GainRange
    rx_gains: GainRange
    converter_bits: int = 0
    clipping: bool = False
    full_scale_dbm: float = _ANY_POWER_DBM
    saturation_db: float = math.inf
    am_pm_deg: float = 0
    settling_s: float = 0
    settling_gain_db: float = 0
    settling_phase_deg: float = 0
    noise_figure_db: float = _OFF_DB
    phase_noise_deg: float = 0
    phase_noise_corner_hz: float = 10e3
    tx_iq_image_dbc: float = _OFF_DB
    rx_iq_image_dbc: float = _OFF_DB
    lo_leakage_dbc: float = _OFF_DB
    dc_offset_dbfs: float = _OFF_DB
    distortion_db: float = _OFF_DB
    chain_gain_db: float = 0
    chain_phase_deg: float = 0
    chain_delay_samples: float = 0
    random_phase: bool = False
    latency_samples: tuple[float, float] = (0, 0)
    latency_per_start: bool = False
    timestamps: bool = True
    drift_deg: float = 0
    clock_tolerance_ppm: float = 0
    clock_error_ppm: float | None = None
    wander_hz: float = 0
    lead_time_s: float = 0

    def noise_mw(self, sample_rate_hz: float) -> float:
        """Thermal noise at one antenna."""
        return from_db(_THERMAL_DBM_PER_HZ + self.noise_figure_db) * sample_rate_hz


_FLAWLESS = Profile("ideal", GainRange(-200, 200, 0.25), GainRange(-200, 200, 1))
_B210 = Profile(
    "b210",
    tx_gains=GainRange(0, 89.75, 0.25),
    rx_gains=GainRange(0, 76, 1),
    converter_bits=12,
    clipping=True,
    full_scale_dbm=18,
    saturation_db=1,
    am_pm_deg=4.5,
    settling_s=200e-6,
    settling_gain_db=-3,
    settling_phase_deg=20,
    noise_figure_db=8,
    phase_noise_deg=1.0,
    tx_iq_image_dbc=-35,
    rx_iq_image_dbc=-35,
    lo_leakage_dbc=-50,
    dc_offset_dbfs=-50,
    distortion_db=-40,
    chain_gain_db=1,
    chain_phase_deg=180,
    chain_delay_samples=0.1,
    random_phase=True,
    latency_samples=(57, 160),
    drift_deg=1,
    clock_tolerance_ppm=2,
    wander_hz=1,
    lead_time_s=3e-3,
)
_PROFILES = {
    "ideal": replace(_FLAWLESS, noise_figure_db=5),
    "b210": _B210,
    "pluto": replace(
        _B210,
        name="pluto",
        tx_gains=GainRange(-89.75, 0, 0.25),
        rx_gains=GainRange(-3, 71, 1),
        full_scale_dbm=7,
        phase_noise_deg=1.5,
        distortion_db=-34,
        latency_per_start=True,
        timestamps=False,
        clock_tolerance_ppm=25,
        wander_hz=5,
        lead_time_s=20e-3,
    ),
}
# These output powers are assumed, and are a little under the USRP driver's nominal figures.
_EMULATED = {
    "pluto": _PROFILES["pluto"],
    **dict.fromkeys(("b200", "b210"), _B210),
    **dict.fromkeys(("x310", "n310", "x410"), replace(_B210, full_scale_dbm=20)),
}
_NO_OVERRIDE = SimNode()


def override_of(sim: Sim, node: Node) -> SimNode:
    return sim.nodes.get(node.key, _NO_OVERRIDE)


def profile_of(sim: Sim, node: Node, emulated: EmulatedAddress | None = None) -> Profile:
    """A node's profile, overridden by `sim.impairments` and then by the node's own impairments.

    The model in an `emulated` address takes the place of the default profile.
    """
    own = override_of(sim, node)
    overrides = (*sim.impairments, *own.impairments)
    changes = {key: value for key, value in overrides if value is not None}
    for key, value in changes.items():
        if value == "off":
            changes[key] = 0.0 if key == "clock_error_ppm" else getattr(_FLAWLESS, key)
    name, model = own.profile or sim.profile, emulated.model if emulated else ""
    profile = _EMULATED.get(model, _B210) if name == "b210" else _PROFILES[name]
    return replace(profile, **changes)
