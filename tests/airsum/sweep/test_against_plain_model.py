import numpy as np
import pytest

from airsum.sweep import make_grid, run_points
from benchmarks.common.plain_model import PlainModel

KEYS = {
    "aps": "aps.count",
    "users": "access.users",
    "antennas": "aps.antennas",
    "streams": "cpu.antennas",
    "symbols": "access.symbols_per_block",
    "snr_db": "access.snr_db",
    "p_max_dbm": "ota.p_max_dbm",
}


@pytest.mark.parametrize("blocks", [1500, pytest.param(12_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "sizes",
    [(8, 4, 5, 3, 16, -8, 30), (32, 5, 3, 2, 7, -10, 40), (6, 3, 8, 4, 1, -5, 15)],
    ids=str,
)
def test_other_sizes_agree_with_a_model_that_shares_no_code(sizes, blocks):
    model = PlainModel(*sizes, stacked=True)
    settings = [f"{key}={getattr(model, name)}" for name, key in KEYS.items()]
    (ours,) = run_points(make_grid("paper", [], settings), blocks, workers=1)
    batches = [model.run(np.random.default_rng(seed), 500) for seed in range(blocks // 500)]
    theirs = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}

    # Four standard errors of the difference between two runs of one size.
    margin = 4 * np.sqrt(2 / blocks)
    for rate in ("ser", "ser_wired"):
        assert ours[rate] == pytest.approx(theirs[rate].mean(), abs=margin * theirs[rate].std())
    for name in ("gramian", "matched_filter"):
        error, signal = theirs[f"{name}_error"], theirs[name]
        spread = np.std(error / error.mean() - signal / signal.mean())
        nmse = 10 ** (ours[f"nmse_{name}_db"] / 10)
        assert nmse == pytest.approx(error.mean() / signal.mean(), rel=margin * spread)
