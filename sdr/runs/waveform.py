"""A fingerprint of the uplink's waveform, so that no recording is read by another's rules.

It is computed from the code that transmits, so a change there needs nobody to raise a number.
"""

import math

import numpy as np

from dsp.moments import uncorrelated_moments
from dsp.sequences import known_phasors
from dsp.statistics import Sums, gramian
from sdr.payloads.cellfree.payload import CellFree
from sdr.phy.layers import add_layers

_PROJECTIONS = 2
_STEP = 2.0**-20  # So small that no host's rounding can move a value across a turn.


def fingerprint(payload: CellFree) -> list[float]:
    """Projections of the pilot and the statistics that known sums would be sent as."""
    layout, scheme, users = payload.layout, payload.scheme, payload.scheme.users
    sums = Sums(
        gramian(known_phasors("fingerprint channels", layout.blocks, 2, users)),
        known_phasors("fingerprint outputs", layout.blocks, users, scheme.symbols),
    )
    moments = uncorrelated_moments(np.linspace(1, 2, users), 2, snr=1.0)
    lanes = scheme.encode(sums, moments, scheme.scales(moments), np.array([1.0, 2.0]))
    if layout.layers > 1:
        lanes = add_layers(layout, lanes, 1, 1.0, np.full(layout.layers - 1, _STEP))
    grid = np.empty((layout.streams, layout.sum_symbols, layout.ofdm.used), np.complex64)
    layout.place(lanes, grid)
    values = []
    for part in (layout.pilots.grid, grid[:, layout.pilots.symbols :]):
        samples = layout.ofdm.modulate(part).ravel().astype(np.complex128)
        weights = known_phasors("fingerprint", _PROJECTIONS, samples.size)
        values += ((weights @ samples).real / math.sqrt(samples.size)).round(6).tolist()
    return values


def same_waveform(ours: list[float], theirs: list[float]) -> bool:
    return len(ours) == len(theirs) and bool(np.allclose(ours, theirs, rtol=1e-3, atol=1e-4))
