"""Fronthaul channel uses per block against the number of APs, counted rather than simulated."""

import math
from collections.abc import Sequence

from matplotlib.figure import Figure

from dsp.schemes import make_scheme
from sdr.config import Testbed
from sdr.grid.plot import COLOURS, new_figure
from sdr.grid.rows import FORMAT_VERSION, Row

_CURVES = {
    "raw_samples": "samples and channels, one AP at a time",
    "statistics_in_turn": "statistics, one AP at a time",
    "robust": "over the air: robust and capped",
    "paper": "over the air: paper and balanced",
}


def count_channel_uses(testbed: Testbed) -> list[Row]:
    """One row for each number of APs. Every method sends S analogue values per channel use."""
    users, symbols = testbed.access.users, testbed.access.symbols_per_block
    uses = {
        name: make_scheme(name, users, symbols, testbed.streams).channel_uses
        for name in ("paper", "balanced", "robust")
    }
    raw = math.ceil(testbed.aps.antennas * (symbols + users) / testbed.streams)
    return [
        {
            "aps.count": aps,
            "raw_samples": aps * raw,
            "statistics_in_turn": aps * uses["paper"],
            **uses,
            "format_version": FORMAT_VERSION,
        }
        for aps in (1, 2, 4, 8, 16, 32, 64, 128, 256)
    ]


def draw_channel_uses(rows: Sequence[Row], title: str) -> Figure:
    figure, (axes,) = new_figure(1, title)
    counts = [row["aps.count"] for row in rows]
    for (name, label), colour in zip(_CURVES.items(), COLOURS[3::-1], strict=True):
        axes.loglog(counts, [row[name] for row in rows], "o-", color=colour, ms=4, label=label)
    axes.set_xticks(counts, map(str, counts))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="Access points, L", ylabel="Fronthaul channel uses a block")
    axes.legend(fontsize="small")
    return figure
