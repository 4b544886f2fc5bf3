"""The config of a program that detects nothing, and so does without the detector's plug-in."""

from sdr.config import Testbed
from sdr.config.algorithms import SCHEME
from sdr.config.load import read_config
from sdr.host.plugins import load_plugins


def node_config(
    config: str | None, overrides: list[str] | None, seed: int | None, plugins: list[str] | None
) -> Testbed:
    load_plugins(plugins)
    return read_config(config, overrides, seed, needs=[SCHEME])
