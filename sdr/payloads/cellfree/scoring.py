"""Setting the CPU's results beside the truth and a wired fronthaul. Only this reads the truth."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from dsp.arrays import Integer
from dsp.scoring import count_errors, squared_errors
from dsp.statistics import Sums, gramian, matched_filter
from dsp.units import to_db
from sdr.payloads.cellfree.channels.source import Sent, Source
from sdr.payloads.cellfree.detector import Decisions, Detector
from sdr.payloads.cellfree.ground_truth import Slot


@dataclass(frozen=True)
class Score:
    """Counts and energies, which add over frames. The Gramian's are of its upper triangle."""

    gramian_error: float = 0.0
    gramian_energy: float = 0.0
    matched_filter_error: float = 0.0
    matched_filter_energy: float = 0.0
    symbols: int = 0
    symbol_errors: int = 0
    symbol_errors_wired: int = 0
    bits: int = 0
    """Information bits of a coded link."""
    bit_errors: int = 0
    bit_errors_wired: int = 0
    searches_bounded: int = 0

    def __add__(self, other: Self) -> Self:
        names = [field.name for field in fields(self)]
        return type(self)(*(getattr(self, name) + getattr(other, name) for name in names))

    @property
    def nmse_gramian_db(self) -> float:
        return _ratio_db(self.gramian_error, self.gramian_energy)

    @property
    def nmse_matched_filter_db(self) -> float:
        return _ratio_db(self.matched_filter_error, self.matched_filter_energy)

    def figures(self) -> dict[str, float]:
        """The figures that a run reports. One without any data is NaN."""
        figures = {
            "nmse_gramian_db": self.nmse_gramian_db,
            "nmse_matched_filter_db": self.nmse_matched_filter_db,
            "ser": _rate(self.symbol_errors, self.symbols),
            "ser_wired": _rate(self.symbol_errors_wired, self.symbols),
            "symbols": self.symbols,
            "searches_bounded": self.searches_bounded,
        }
        if self.bits:
            figures["ber"] = _rate(self.bit_errors, self.bits)
            figures["ber_wired"] = _rate(self.bit_errors_wired, self.bits)
            figures["bits"] = self.bits
        return figures


def exact_sums(source: Source, sequence: int, aps: tuple[int, ...]) -> Sums:
    """What a wired fronthaul from these APs would deliver."""
    blocks = source.blocks(aps[0], sequence)
    gramians, outputs = gramian(blocks.channels), matched_filter(blocks.channels, blocks.received)
    for ap in aps[1:]:
        blocks = source.blocks(ap, sequence)
        gramians += gramian(blocks.channels)
        outputs += matched_filter(blocks.channels, blocks.received)
    return Sums(gramians, outputs)


def score_frame(
    source: Source,
    detector: Detector,
    sequence: int,
    aps: tuple[int, ...],
    sums: Sums,
    decisions: Decisions,
) -> Score:
    exact = exact_sums(source, sequence, aps)
    return _score(exact, source.sent(sequence), sums, decisions, detector.decide(exact))


def score_slot(slot: Slot, detector: Detector, sums: Sums, decisions: Decisions) -> Score:
    """Of live users. It is empty unless the truth came by wire."""
    if slot.gramian is None or slot.matched_filter is None or slot.labels is None:
        return Score()
    exact, rows = Sums(slot.gramian, slot.matched_filter), np.array(slot.users) - 1

    def of_users(all_: Decisions) -> Decisions:
        information = None if all_.information is None else all_.information[rows]
        return replace(all_, labels=all_.labels[:, rows], information=information)

    sent = Sent(slot.labels, slot.information)
    return _score(exact, sent, sums, of_users(decisions), of_users(detector.decide(exact)))


def _score(exact: Sums, sent: Sent, sums: Sums, decisions: Decisions, wired: Decisions) -> Score:
    gramian, matched_filter = squared_errors(sums, exact)
    return Score(
        *gramian.totals(),
        *matched_filter.totals(),
        *_count(sent.labels, decisions.labels, wired.labels),
        *_count(sent.information, decisions.information, wired.information),
        decisions.bounded + wired.bounded,
    )


def _count(
    sent: Integer | None, air: Integer | None, wired: Integer | None
) -> tuple[int, int, int]:
    """How many were sent, and how many are wrong over the air and over a wire."""
    if sent is None or air is None or wired is None:
        return 0, 0, 0
    return sent.size, count_errors(air != sent).totals()[0], count_errors(wired != sent).totals()[0]


def _ratio_db(error: float, energy: float) -> float:
    return to_db(error / energy) if energy else float("nan")


def _rate(errors: int, count: int) -> float:
    return errors / count if count else float("nan")
