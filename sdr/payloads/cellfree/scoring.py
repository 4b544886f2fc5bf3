"""Setting the CPU's results beside the truth and a wired fronthaul."""

import math
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

from dsp.scoring import count_errors, squared_errors
from dsp.statistics import Sums
from dsp.units import to_db
from sdr.host.spare_time import give_way
from sdr.payloads.cellfree.detector import Decisions, Detector
from sdr.payloads.cellfree.truth import Truth


@dataclass(frozen=True)
class Score:
    """Counts and energies, which add over frames with `+`.

    A count that ends in `_wired` is of the same detector on the exact sums from the same APs.
    """

    gramian_error: float = 0.0
    """The squared error of the Gramian's upper triangle."""
    gramian_energy: float = 0.0
    """The energy of the exact Gramian's upper triangle."""
    matched_filter_error: float = 0.0
    """The squared error of the matched filter."""
    matched_filter_energy: float = 0.0
    """The energy of the exact matched filter."""
    symbols: int = 0
    """The symbols that were scored, over all users."""
    symbol_errors: int = 0
    """Those that were wrong over the air."""
    symbol_errors_wired: int = 0
    """Those that were wrong by wire."""
    bits: int = 0
    """Information bits of a coded link."""
    bit_errors: int = 0
    """Those that were wrong after decoding."""
    bit_errors_wired: int = 0
    """Those that were wrong by wire."""
    searches_bounded: int = 0
    """The searches, over the air or wired, that stopped at `receiver.max_nodes`."""
    symbols_all_aps: int = 0
    """Those of `symbols` for which it is known what a wire from every AP would have given."""
    symbol_errors_wired_all_aps: int = 0
    """The wrong symbols with a wire from every AP."""
    bit_errors_wired_all_aps: int = 0
    """The wrong bits with a wire from every AP."""
    codewords: int = 0
    """The codewords of a coded link."""
    codeword_errors: int = 0
    """Those with a wrong information bit."""
    codeword_errors_wired: int = 0
    """Those with a wrong information bit by wire."""
    correct_bits: int = 0
    """Users' bits in correct symbols, or in correct codewords on a coded link."""

    def __add__(self, other: Self) -> Self:
        names = [field.name for field in fields(self)]
        return type(self)(*(getattr(self, name) + getattr(other, name) for name in names))

    @property
    def nmse_gramian_db(self) -> float:
        """The ratio of the Gramian's error to its energy."""
        return _ratio_db(self.gramian_error, self.gramian_energy)

    @property
    def nmse_matched_filter_db(self) -> float:
        """The ratio of the matched filter's error to its energy."""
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
        if self.codewords:
            figures["bler"] = self.codeword_errors / self.codewords
            figures["bler_wired"] = self.codeword_errors_wired / self.codewords
        return figures


def score_frame(truth: Truth, detector: Detector, sums: Sums, decisions: Decisions) -> Score:
    gramian, matched_filter = squared_errors(sums, truth.sums)
    give_way()
    by_wire = detector.decide(truth.wired)
    give_way()
    air, wired = _count(truth, decisions), _count(truth, by_wire)
    if air.codewords:
        correct_bits = (air.codewords - air.codeword_errors) * (air.bits // air.codewords)
    else:
        correct_bits = (air.symbols - air.symbol_errors) * detector.constellation.bits_per_symbol
    score = Score(
        *gramian.totals(),
        *matched_filter.totals(),
        *(air.symbols, air.symbol_errors, wired.symbol_errors),
        *(air.bits, air.bit_errors, wired.bit_errors),
        decisions.bounded + by_wire.bounded,
        codewords=air.codewords,
        codeword_errors=air.codeword_errors,
        codeword_errors_wired=wired.codeword_errors,
        correct_bits=correct_bits,
    )
    if truth.wired_all_aps is None:
        return score
    if truth.wired_all_aps is not truth.wired:
        wired = _count(truth, detector.decide(truth.wired_all_aps))
    return replace(
        score,
        symbols_all_aps=air.symbols,
        symbol_errors_wired_all_aps=wired.symbol_errors,
        bit_errors_wired_all_aps=wired.bit_errors,
    )


class _Counts(NamedTuple):
    symbol_errors: int
    symbols: int
    bit_errors: int = 0
    bits: int = 0
    codeword_errors: int = 0
    codewords: int = 0


def _count(truth: Truth, decisions: Decisions) -> _Counts:
    symbols = count_errors(decisions.labels[:, truth.users] != truth.labels).totals()
    if truth.information is None or decisions.information is None:
        return _Counts(*symbols)
    wrong = decisions.information[truth.users] != truth.information
    return _Counts(*symbols, *count_errors(wrong).totals(), *count_errors(wrong.any(-1)).totals())


def _ratio_db(error: float, energy: float) -> float:
    return to_db(error / energy) if energy else math.nan


def _rate(errors: int, count: int) -> float:
    return errors / count if count else math.nan
