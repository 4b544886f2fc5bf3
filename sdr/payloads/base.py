"""The interface between the nodes, which add arrays over the air, and what those arrays mean.

One frame takes four steps:

1. Each AP's `PayloadSource` holds the arrays that have come in, and reports their power.
   A report is passed on only if the last one no longer stands for it.
2. The CPU's `Payload.scale` turns the reports into scales that all APs share.
3. Each source encodes its arrays, with those scales, as lanes. The air adds them.
4. The CPU's `PayloadReceiver` decodes the sum of the lanes, and scores it.

A lane is a run of channel uses on one subcarrier. Its uses may be split into phases, each of which
gets a power factor of its own. The last phase is the one whose level and SNR a run reports.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dsp.arrays import Arrays, Complex, Real
from dsp.layers import LayerPlan
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.control.messages import (
    NO_OFFER,
    Acknowledgement,
    Offer,
    Part,
    RoundResult,
    SlotReport,
    UplinkGrant,
)
from sdr.payloads.formats import Formats
from sdr.phy.layout import Layout
from sdr.phy.lock import Lock
from sdr.radio import Radio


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
    powers: Real
    """The unscaled mean power of each part of the last phase that has a scale of its own."""
    likeness: float | None = None
    """The inverse of `incoherent_share`, where `sum_energy` is only a bound."""

    @property
    def incoherent_share(self) -> float:
        """The APs' powers in the last phase added up, over the power of their sum."""
        if self.likeness is not None:
            return 1 / max(self.likeness, 1.0)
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
    layers: LayerPlan | None = None
    layer_amplitude: float = 0.0
    """Of a whole turn of a wrapped layer."""


class PayloadSource(ABC):
    """The payload's side of one AP. Only the first two methods need be written."""

    @abstractmethod
    def reports(self) -> Mapping[int, Arrays]:
        """The power report on each batch that it holds, in order."""

    @abstractmethod
    def encode(
        self, batch: int, reported: Arrays, scales: Arrays, power_factors: Real
    ) -> tuple[Complex, Real]:
        """Lanes `[blocks, lanes, S, uses]` and their true `ap_energy`.

        `reported` is the report that stands for this batch at the CPU.
        """

    def hold(self, sequences: range, error_db: float | None) -> None:
        """Have the arrays of these sequences ready. Later ones do not exist yet.

        `error_db` is what the CPU has measured of the recent sums.
        """

    def after_burst(self, grant: UplinkGrant, lock: Lock, error_db: float | None) -> None:
        """Do whatever else a grant asks for, now that its burst is queued."""

    def slot_reports(self) -> list[SlotReport]:
        """What it has measured of live users since the last call."""
        return []

    def offer(self) -> Offer:
        """For a payload that is summed in rounds, and not in batches: what it holds for one."""
        return NO_OFFER

    def encode_part(self, part: Part, power_factors: Real) -> tuple[Complex, Real] | None:
        """As `encode`, for a part of a round. None if it does not hold that."""
        return None

    def take_result(self, result: RoundResult) -> None:
        """Learn what became of an offer."""

    def start_afresh(self) -> None:
        """Forget all that belongs to an earlier run of the CPU."""


class PayloadReceiver(ABC):
    """The payload's side of the CPU. Only `decode` need be written."""

    empty_score: Any = None
    """The score of a frame that is not scored. Scores must add over frames."""

    @abstractmethod
    def decode(self, lanes: Complex, noise_variance: float, contents: Contents) -> Any:
        """The estimate of the sum, from its lanes `[blocks, lanes, S, uses]`."""

    def decide(self, sums: Any, sequence: int, slot: Any) -> Any:
        """Any decisions on a decoded sum."""
        return None

    def scores(self, sequence: int, slot: Any) -> bool:
        """Whether this frame is to be scored, if there is time for that."""
        return True

    def score(
        self, sums: Any, decisions: Any, sequence: int, contents: Contents, slot: Any
    ) -> tuple[Any, Any]:
        """The score and any truth. Another thread may decode later frames meanwhile."""
        return self.empty_score, None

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
    """What all nodes agree on. Nodes in one process may share it."""

    layout: Layout
    """The frame, with room for the payload's lanes."""
    phases: int
    report_formats: Formats
    scale_formats: Formats
    report_slack = 1.0
    """How many times the reported power a later batch may have, while the report stands."""
    cancels_linear_errors = False
    """Whether an error that holds still along a lane does its receiver no harm."""
    resends_poor_sums = False
    """Whether a frame whose error turns out large is sent again."""

    @abstractmethod
    def source(self, ap: int, radio: Radio, link: Link) -> PayloadSource: ...

    @abstractmethod
    def scale(self, reports: Arrays, settle: Callable[[Arrays], Arrays]) -> Scaling:
        """For the APs along the reports' first axis.

        `settle` is given the best scales, and returns those that the APs will really use.
        """

    @abstractmethod
    def receiver(self) -> PayloadReceiver: ...

    def reconfigured(self, testbed: Testbed) -> Self:
        """The same kind of payload, for a config that a campaign has changed."""
        return type(self)(testbed)  # type: ignore[call-arg]

    def stands_for(self, made: Arrays, report: Arrays) -> bool:
        """Whether a report that has been `made` is good for a batch with this one too."""
        return all(np.array_equal(made[name], report[name]) for name in made)

    def warm_up(self) -> None:
        """Call each compiled kernel once, so that none is loaded during a frame."""

    def terms(self) -> dict[str, str]:
        """Values beyond the config in which all nodes must agree, such as a file's checksum."""
        return {}
