"""How the LOs' phase noise in one pilot symbol depends on the symbol's length."""

import math

from sdr.phy.layout import Layout

_LONG_SYMBOL_S = 256e-6  # The trackers' figures for phase noise hold for a symbol this long.
_LOOP_HZ = 10e3  # This is the width that the synthesisers' loops are taken to have.


def short_symbol_factor(layout: Layout) -> float:
    """By how much the variance grows in a shorter symbol, which averages less of it away."""
    symbol_s = min(layout.ofdm.size / layout.sample_rate_hz, _LONG_SYMBOL_S)
    return _share_left(symbol_s) / _share_left(_LONG_SYMBOL_S)


def _share_left(symbol_s: float) -> float:
    """Of the variance of first-order phase noise, in its mean over a symbol."""
    x = 2 * math.pi * _LOOP_HZ * symbol_s
    return 2 * (x + math.expm1(-x)) / x**2
