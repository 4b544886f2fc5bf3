"""Plug-ins as users write them, and a registry that forgets them after a test."""

import sys

import pytest

import dsp.detection
import dsp.schemes  # noqa: F401 (the built-in ones register as they are imported)
from dsp.registry import DETECTORS, SCHEMES

DETECTOR = """
import numpy as np
from dsp.detection import register_detector

@register_detector("zf")
def zero_forcing(sums, snr, constellation):
    return np.linalg.solve(np.sqrt(snr) * sums.gramian.astype(complex), sums.matched_filter)
"""

SCHEME = """
import numpy as np
from dsp.schemes import RobustScheme, register_scheme

@register_scheme("twice")
class Twice(RobustScheme):
    @property
    def lanes(self):
        return 2 * self._once.lanes

    @property
    def _once(self):
        return RobustScheme(self.users, self.symbols, self.streams)

    def pack(self, gramian, matched_filter):
        return np.concatenate([self._once.pack(gramian, matched_filter)] * 2, axis=-3)

    def unpack(self, lanes):
        first, second = np.split(lanes, 2, axis=-3)
        return self._once.unpack((first + second) / 2)
"""


@pytest.fixture(autouse=True)
def forgotten_plugins(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for registry in (DETECTORS, SCHEMES):
        for name in [name for name, entry in registry.items() if not entry.is_built_in]:
            del registry[name]
