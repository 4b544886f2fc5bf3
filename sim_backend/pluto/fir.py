"""The AD9363's programmable filters, of which only the gain in the passband is modelled."""

from typing import NamedTuple

import numpy as np

_UNIT_TAP = 2**15


class Fir(NamedTuple):
    taps: int
    factor: int
    """The factor of both interpolation and decimation."""
    tx_gain: float
    rx_gain: float


def parse_fir(text: str) -> Fir:
    """From a line such as `TX 3 GAIN 0 INT 4` for each side, and a line `tx,rx` for each tap."""
    lines = [line.split() for line in text.splitlines() if line.strip() and line[0] != "#"]
    sides = {words[0]: words for words in lines if words[0] in ("TX", "RX")}
    taps = np.array([words[0].split(",") for words in lines if not words[0].isalpha()], int)
    if len(sides) < 2 or len(taps) not in range(16, 129, 16):
        raise ValueError(text)
    factor = int(sides["TX"][5])
    tx_shift, rx_shift = (2 ** (int(sides[side][3]) / 6) for side in ("TX", "RX"))
    sums = taps.sum(axis=0) / _UNIT_TAP
    # Interpolation fills in zeros, so each output meets only one tap in every `factor`.
    return Fir(len(taps), factor, float(sums[0] * tx_shift / factor), float(sums[-1] * rx_shift))
