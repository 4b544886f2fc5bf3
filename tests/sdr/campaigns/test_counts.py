from types import SimpleNamespace

import numpy as np
import pytest

from sdr.campaigns.counts import Counts
from sdr.config import load_config
from sdr.results import Result, Score

SYMBOLS, DROPS = 12288, 20


@pytest.mark.parametrize("frames_per_drop", [1, 5])
def test_the_interval_covers_the_mean_over_drops(frames_per_drop):
    """The error rate of a drop is log-normal here, and all its frames share it."""
    testbed, rng = (
        load_config(None, {"access.frames_per_drop": frames_per_drop}),
        np.random.default_rng(0),
    )
    true, covered = 0.005 * np.exp(0.5), []
    for _ in range(100):
        counts, rates = Counts(testbed), 0.005 * rng.lognormal(size=DROPS).repeat(frames_per_drop)
        for sequence, errors in enumerate(rng.binomial(SYMBOLS, rates).tolist()):
            score = Score(symbols=SYMBOLS, symbol_errors=errors)
            counts.on_result(Result(SimpleNamespace(sequence=sequence), score=score))
        counts.on_end(complete=True)
        row = counts.columns()
        covered.append(row["ser_low"] < true < row["ser_high"] < 8 * true)
    assert np.mean(covered) > 0.95 - 3 * (0.95 * 0.05 / 100) ** 0.5
