"""Reading a channel file for three APs of two antennas, and four users."""

import numpy as np

from sdr.config import load_config
from sdr.payloads.cellfree.channels.files.playback import Playback

SIZES = ["aps.count=3", "aps.antennas=2", "access.users=4"]


def fading(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


def config(path, *overrides):
    return load_config(None, ["access.source=file", f"access.path={path}", *SIZES, *overrides])


def read(path, *overrides):
    """The usable blocks, at the file's own scale."""
    channels = Playback(config(path, *overrides)).set
    return channels.take(np.arange(channels.blocks)) * 10 ** (channels.survey.gain_db / 20)
