"""Setting the CPU's results beside the truth and a wired fronthaul."""

import math
from dataclasses import dataclass, fields, replace
from typing import Self

from dsp.scoring import count_errors, squared_errors
from dsp.statistics import Sums
from dsp.units import to_db
from sdr.payloads.cellfree.detector import Decisions, Detector
from sdr.payloads.cellfree.reference import Reference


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
    symbols_all_aps: int = 0
    """Those of `symbols` for which it is known what a wire from every AP would have given."""
    symbol_errors_wired_all_aps: int = 0
    bit_errors_wired_all_aps: int = 0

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
        # A rate over only the frames that held every AP would hide what the others cost.
        known = self.symbols_all_aps == self.symbols
        figures = {
            "nmse_gramian_db": self.nmse_gramian_db,
            "nmse_matched_filter_db": self.nmse_matched_filter_db,
            "ser": _rate(self.symbol_errors, self.symbols),
            "ser_wired": _rate(self.symbol_errors_wired, self.symbols),
            "ser_wired_all_aps": _rate(self.symbol_errors_wired_all_aps, self.symbols * known),
            "symbols": self.symbols,
            "searches_bounded": self.searches_bounded,
        }
        if self.bits:
            figures["ber"] = _rate(self.bit_errors, self.bits)
            figures["ber_wired"] = _rate(self.bit_errors_wired, self.bits)
            figures["ber_wired_all_aps"] = _rate(self.bit_errors_wired_all_aps, self.bits * known)
            figures["bits"] = self.bits
        return figures


def score_frame(truth: Reference, detector: Detector, sums: Sums, decisions: Decisions) -> Score:
    gramian, matched_filter = squared_errors(sums, truth.intended)
    wired = detector.decide(truth.wired)
    (symbol_errors, symbols), (bit_errors, bits) = _count(truth, decisions)
    (symbol_errors_wired, _), (bit_errors_wired, _) = _count(truth, wired)
    score = Score(
        *gramian.totals(),
        *matched_filter.totals(),
        *(symbols, symbol_errors, symbol_errors_wired),
        *(bits, bit_errors, bit_errors_wired),
        decisions.bounded + wired.bounded,
    )
    if truth.all_aps is None:
        return score
    of_all = wired if truth.all_aps is truth.wired else detector.decide(truth.all_aps)
    (symbol_errors, _), (bit_errors, _) = _count(truth, of_all)
    return replace(
        score,
        symbols_all_aps=symbols,
        symbol_errors_wired_all_aps=symbol_errors,
        bit_errors_wired_all_aps=bit_errors,
    )


def _count(truth: Reference, decisions: Decisions) -> tuple[tuple[int, int], tuple[int, int]]:
    """How many are wrong and how many were sent, of the symbols and of the information bits."""
    sent, rows = truth.sent, truth.users
    symbols = count_errors(decisions.labels[:, rows] != sent.labels).totals()
    if sent.information is None or decisions.information is None:
        return symbols, (0, 0)
    return symbols, count_errors(decisions.information[rows] != sent.information).totals()


def _ratio_db(error: float, energy: float) -> float:
    return to_db(error / energy) if energy else math.nan


def _rate(errors: int, count: int) -> float:
    return errors / count if count else math.nan
