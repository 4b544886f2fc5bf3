"""Arrays for a small testbed, and how far a sum is from theirs."""

import numpy as np

from dsp.units import to_db
from tests.sdr.nodes.lab.bench import SMALL

ROOM = 2 * (2 * 48 * 20 - 96)
"""Real values in one of its frames."""
SETTINGS = [setting for setting in SMALL if not setting.startswith("access.")]


def arrays(seed, frames=1, aps=3):
    return np.random.default_rng(seed).standard_normal((aps, round(frames * ROOM)))


def nmse_db(result, given):
    """Against the sum of those that it names as its contributors."""
    exact = np.sum([given[ap - 1] for ap in result.contributors], axis=0)
    peak = abs(exact).max()
    return to_db(np.sum(abs((result.sum - exact) / peak) ** 2) / np.sum(abs(exact / peak) ** 2))


def worst_part_db(result, given):
    """A frame that lacked one AP of three would stand at -5 dB."""
    exact = np.sum([given[ap - 1] for ap in result.contributors], axis=0)
    errors = np.array_split((result.sum - exact) ** 2, max(len(exact) // ROOM, 1))
    return to_db(max(map(np.mean, errors)) / np.mean(exact**2))
