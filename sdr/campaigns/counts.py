"""The intervals of a run's figures, from the spread between its frames."""

from collections import Counter

import numpy as np

from dsp.ratio import Ratio
from sdr.config import Testbed
from sdr.grid.rows import Row, nmse_columns, rate_columns
from sdr.results import Observer, Result

# For each figure, the fields of a `Score` that it is the ratio of.
_RATIOS = {
    "ser": ("symbol_errors", "symbols"),
    "ser_wired": ("symbol_errors_wired", "symbols"),
    "nmse_gramian_db": ("gramian_error", "gramian_energy"),
    "nmse_matched_filter_db": ("matched_filter_error", "matched_filter_energy"),
    "ber": ("bit_errors", "bits"),
    "ber_wired": ("bit_errors_wired", "bits"),
    "bler": ("codeword_errors", "codewords"),
    "bler_wired": ("codeword_errors_wired", "codewords"),
}

# A few trials may all have missed the bad drops. So the interval allows for an unseen one, in
# which one part in this many times their number is wrong.
_BURSTS_A_TRIAL = 8


class Counts(Observer):
    """A trial is a frame, or all the frames that share a drop of the users."""

    def __init__(self, testbed: Testbed) -> None:
        self._frames_per_trial = testbed.frames_per_trial
        self._block_symbols = testbed.access.users * testbed.access.symbols_per_block
        self._ratios = dict.fromkeys(_RATIOS, Ratio())
        self._trial, self._open = 0, Counter[str]()

    def on_result(self, result: Result) -> None:
        if result.score and result.score.symbols:
            if (trial := result.frame.sequence // self._frames_per_trial) != self._trial:
                self._close_trial()
                self._trial = trial
            self._open.update(vars(result.score))

    def on_end(self, complete: bool) -> None:
        self._close_trial()

    def columns(self) -> Row:
        row: Row = {}
        for name, ratio in self._ratios.items():
            if name.endswith("_db"):
                row |= nmse_columns(name, ratio)
            elif ratio.size:
                least = self._least_burst(name)
                bursts = min(_BURSTS_A_TRIAL * ratio.trials, ratio.size / ratio.trials / least)
                row |= rate_columns(name, ratio, bursts)
        return row

    def _least_burst(self, name: str) -> float:
        """The errors from losing a block, or a codeword, which still has half its bits right."""
        if name.startswith("ser"):
            return self._block_symbols
        return self._ratios["ber"].size / self._ratios["bler"].size / 2 if "ber" in name else 1

    def _close_trial(self) -> None:
        if counts := self._open:
            for name, (errors, size) in _RATIOS.items():
                self._ratios[name] += Ratio.of(np.array([counts[errors]]), counts[size])
        self._open = Counter()
