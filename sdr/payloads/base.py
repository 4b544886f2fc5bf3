"""The interface between the nodes, which add arrays over the air, and what those arrays mean.

One frame takes four steps:

1. Each AP's `PayloadSource` holds the arrays that have come in, and reports their power.
2. The CPU's `Payload.scale` turns the reports into scales that all APs share.
3. Each source encodes its arrays, with those scales, as lanes. The air adds them.
4. The CPU's `PayloadReceiver` decodes the sum of the lanes, and scores it.

A lane is a run of channel uses on one subcarrier. Its uses may be split into phases, each of which
gets a power factor of its own. The last phase is the one whose level and SNR a run reports.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dsp.arrays import Arrays, Complex, Real
from sdr.control.base import Link
from sdr.control.messages import (
    Acknowledgement,
    PowerAllocation,
    PowerReports,
    SlotReport,
    UplinkGrant,
)
from sdr.phy.layout import Layout
from sdr.phy.lock import Lock
from sdr.radio import Radio


class Format(NamedTuple):
    """What one array in a power report, or in the scales, must be like."""

    shape: tuple[int, ...]
    complex: bool = False
    optional: bool = False


def conforms(arrays: Arrays, formats: Mapping[str, Format], leading: tuple[int, ...] = ()) -> bool:
    """Whether arrays from another node, or from a file, are those that the formats describe."""
    for name, (shape, may_be_complex, optional) in formats.items():
        if (array := arrays.get(name)) is None:
            if not optional:
                return False
        elif array.shape != leading + shape or (array.dtype.kind == "c" and not may_be_complex):
            return False
    return arrays.keys() <= formats.keys()


@dataclass(frozen=True)
class Scaling:
    """The scales for one sum, and the mean energy of a channel use at a power factor of 1."""

    scales: Arrays
    ap_energy: Real
    """`[L, phases, S]`, of what each AP sends on each stream."""
    sum_energy: Real
    """`[phases, S]`, of the sum."""
    total: Arrays
    """The power report of the sum itself, which is the receiver's prior."""

    @property
    def incoherent_share(self) -> float:
        """The APs' powers in the last phase added up, over the power of their sum."""
        return min(float(self.ap_energy[:, -1].sum() / (self.sum_energy[-1].sum() + 1e-300)), 1.0)


@dataclass(frozen=True)
class Contents:
    """What is in a frame's sum. With the samples, it is all that the receiver needs."""

    contributors: tuple[int, ...]
    combiner: Complex
    scales: Arrays
    power_factors: Real
    pilot_amplitude: float
    total: Arrays
    expected_noise: float = 0.0
    """On one stream and subcarrier: the CPU's own, and the distortion that the probes predict."""
    incoherent_share: float = 1.0
    """As in `Scaling`."""


class PayloadSource(ABC):
    """The payload's side of one AP. Only the first two methods need be written."""

    @abstractmethod
    def report(self, next_sequence: int) -> tuple[PowerReports | None, tuple[SlotReport, ...]]:
        """The power reports, either on the sequences that it holds or on access slots."""

    @abstractmethod
    def encode(self, allocation: PowerAllocation) -> tuple[Complex, Real] | None:
        """Lanes `[blocks, lanes, S, uses]` and their `ap_energy`, or None if it holds no data."""

    def hold(self, sequences: range, error_db: float | None) -> None:
        """Have the arrays of these sequences ready. Later ones do not exist yet.

        `error_db` is what the CPU has measured of the recent sums.
        """

    def after_burst(self, grant: UplinkGrant, lock: Lock) -> None:
        """Do whatever else a grant asks for, now that its burst is queued."""

    def start_afresh(self) -> None:
        """Forget all that belongs to an earlier run of the CPU."""


class PayloadReceiver(ABC):
    """The payload's side of the CPU. Only the first two methods need be written."""

    @abstractmethod
    def decode(self, lanes: Complex, noise_variance: float, contents: Contents) -> Any:
        """The estimate of the sum, from its lanes `[blocks, lanes, S, uses]`."""

    @abstractmethod
    def evaluate(self, sums: Any, sequence: int, contents: Contents, slot: Any) -> tuple[Any, Any]:
        """Any decisions taken on a decoded sum, and its score. Scores must add over frames."""

    def decode_interfered(
        self, lanes: Complex, noise_variance: float, interference: Real, contents: Contents
    ) -> Any:
        """`decode`, for lanes whose entries also hold interference of these variances."""
        return self.decode(lanes, noise_variance + float(interference.mean()), contents)

    def files(self) -> list[Any]:
        """The files that live users have sent, as a list that grows during the run."""
        return []

    def acknowledgements(self, through: int) -> dict[int, Acknowledgement]:
        """What each live user is to be told of its file, once this sequence number is decoded."""
        return {}


class Payload(ABC):
    """What all nodes agree on. It holds no state, so nodes in one process may share it."""

    layout: Layout
    """The frame, with room for the payload's lanes."""
    phases: int
    report_formats: Mapping[str, Format]
    scale_formats: Mapping[str, Format]

    @abstractmethod
    def source(self, ap: int, radio: Radio, link: Link) -> PayloadSource: ...

    @abstractmethod
    def scale(self, reports: Sequence[Arrays], scales: Arrays | None = None) -> Scaling:
        """For the sum of the APs that sent these reports. It chooses scales if none are given."""

    @abstractmethod
    def receiver(self) -> PayloadReceiver: ...

    def warm_up(self) -> None:
        """Call each compiled kernel once, so that none is loaded during a frame."""

    def terms(self) -> dict[str, str]:
        """Values beyond the config in which all nodes must agree, such as a file's checksum."""
        return {}
