"""Each model's limits and habits, from UHD's manual and source."""

from dataclasses import dataclass, replace

Span = tuple[float, float, float]
"""Least, most and step."""


@dataclass(frozen=True)
class Model:
    name: str
    channels: int
    tx_gains_db: Span
    rx_gains_db: Span
    frequencies_hz: Span
    """A B2xx has no fixed step here, because `Ad9361` models its synthesiser."""
    clocks_hz: tuple[float, ...] = ()
    """The master clock rates, with the default first. Empty for a B2xx, which makes any rate."""
    ports: tuple[str, str] = ("TX/RX", "RX2")
    timed_tuning: bool = False
    packet_samples: int = 364
    """The most samples in a packet. The default is for Ethernet without jumbo frames."""
    round_trip_s: float = 2e-4
    """The assumed time of a control call, which is longer where a Python server answers it."""
    removes_dc: bool = False

    @property
    def is_b2xx(self) -> bool:
        return not self.clocks_hz


_B210 = Model(
    "B210", 2, (0, 89.75, 0.25), (0, 76, 1), (50e6, 6e9, 0), packet_samples=2040, removes_dc=True
)
_UBX_GAINS_DB = (0, 31.5, 0.5)
_X310 = Model(
    "X310",
    2,
    _UBX_GAINS_DB,
    _UBX_GAINS_DB,
    (10e6, 6e9, 50e6 / 4095),
    (200e6, 184.32e6),
    timed_tuning=True,
    removes_dc=True,
)
_N310 = Model(
    "n310",
    4,
    (0, 65, 0.5),
    (0, 75, 0.5),
    (1e6, 6e9, 1),
    (125e6, 122.88e6, 153.6e6),
    round_trip_s=2e-3,
)
_X410 = Model(
    "x410",
    4,
    (0, 60, 1),
    (0, 60, 1),
    (1e6, 8e9, 1),
    (245.76e6, 250e6),
    ("TX/RX0", "RX1"),
    round_trip_s=2e-3,
)
MODELS = {
    model.name.upper(): model
    for model in (_B210, replace(_B210, name="B200", channels=1), _X310, _N310, _X410)
}
