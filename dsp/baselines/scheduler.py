"""Sharing a digital fronthaul's air time between the APs' rows.

Each row has a ladder of quantisers, one bit a sample apart. The scheduler keeps taking the step
that most lowers the users' error rate for the air time that it costs, until the time is used up.
A row that never gets a step is not sent, and an AP without rows is dropped.
"""

import math

import numpy as np

from dsp.arrays import Complex, Integer, Real, power
from dsp.baselines.quantizer import row_cost
from dsp.compiled import kernel

# The ladder ends where the quantiser's noise is this share of the AP's own.
_FINEST_NOISE = 2.0**-6
# The scheduler takes no row's SNR as higher than this, or its updates would be lost in rounding.
_MOST_SNR = 2.0**32
_LEVELS = 33
# Time that is left over refines all quantisers alike, by up to this many bits a sample.
_MOST_SPARE_BITS = 64.0
_BISECTIONS = 10
_FAINTEST = 1e-30


def schedule(rows: Complex, capacities: Real, symbols: int, decay: float) -> Real:
    """The sample noise `[B, R]` of each row's quantiser. It is infinite if the row is not sent.

    `rows` `[B, R, K]` are the channels, in units of the noise. `capacities` `[R]` are the bits
    that each row's AP could send in the whole air time. A user's error rate is taken to fall as
    `exp(-decay SINR)`, with the SINR of the LMMSE detector.
    """
    rows = np.ascontiguousarray(rows, np.complex128)
    (blocks, count, users), powers = rows.shape, power(rows)
    signals, bit_times = powers.sum(axis=-1), 1 / np.maximum(capacities, _FAINTEST)
    noise = np.empty((blocks, count))
    times, weights = np.zeros((2, count, _LEVELS + 1))
    tops = np.empty(count, np.int64)
    work = np.empty((2, count)), np.empty(count, np.complex128)
    ladders = times, weights, tops
    for block in range(blocks):
        levels = tops
        if _build_ladders(powers[block], signals[block], bit_times, symbols, *ladders) > 1:
            levels = np.zeros_like(tops)
            state = np.ones(users), rows[block].T.copy(), signals[block].copy()
            _climb(rows[block], *ladders, decay, levels, *state, *work)
        _fill_time(powers[block], signals[block], bit_times, symbols, levels, noise[block])
    return noise


@kernel
def _build_ladders(
    powers: Real,
    signals: Real,
    bit_times: Real,
    symbols: int,
    times: Real,
    weights: Real,
    tops: Integer,
) -> float:
    """Fill in each level's air time and weight in the Gramian, and each row's top level.

    Level 0 is silence, and at level 1 the sample noise equals the samples' power. Returns the air
    time of all rows at their tops, as a share of what there is.
    """
    total = 0.0
    for row in range(len(powers)):
        level, noise = 0, 1 + signals[row]
        while signals[row] > _FAINTEST and noise >= _FINEST_NOISE and level < _LEVELS:
            bits, share = row_cost(powers[row], noise, symbols)
            if bits * bit_times[row] > 1:
                break
            level, noise = level + 1, noise / 2
            times[row, level] = bits * bit_times[row]
            weights[row, level] = share / (1 + share * signals[row] / _MOST_SNR)
        tops[row] = level
        total += times[row, level]
    return total


@kernel
def _climb(
    rows: Complex,
    times: Real,
    weights: Real,
    tops: Integer,
    decay: float,
    levels: Integer,
    errors: Real,
    filtered: Complex,
    unknown: Real,
    work: Real,
    overlap: Complex,
) -> None:
    """Raise the `levels`. A step may pass several, since the first ones can be useless.

    With `E` the covariance of the LMMSE error, more weight `w` on a row `r` takes
    `|r E|^2 w / (1 + w r E r^H)` from the users' errors. `errors` holds the diagonal of `E`,
    `filtered` has a column `r E` for each row, and `unknown` holds each `r E r^H`.
    """
    count, spare, worth, slopes = len(rows), 1.0, work[0], work[1]
    for row in range(count):
        slopes[row] = _steepest(times[row], weights[row], levels[row], tops[row], 0.0, spare)[0]
    while True:
        _appraise(errors, filtered, decay, worth)
        best, chosen, target = 0.0, -1, 0
        for row in range(count):
            if worth[row] * slopes[row] > best:  # The slope at `unknown` = 0 is an upper bound.
                ladder = times[row], weights[row], levels[row], tops[row]
                slope, level = _steepest(*ladder, unknown[row], spare)
                if worth[row] * slope > best:
                    best, chosen, target = worth[row] * slope, row, level
        if chosen < 0:
            return
        added = weights[chosen, target] - weights[chosen, levels[chosen]]
        spare -= times[chosen, target] - times[chosen, levels[chosen]]
        levels[chosen] = target
        ladder = times[chosen], weights[chosen], levels[chosen], tops[chosen]
        slopes[chosen] = _steepest(*ladder, 0.0, spare)[0]
        _learn(rows[chosen], chosen, added, errors, filtered, unknown, overlap)


@kernel
def _appraise(errors: Real, filtered: Complex, decay: float, worth: Real) -> None:
    """How fast weight on each row lowers the error rate, up to a common factor."""
    worst = 0.0
    for error in errors:
        worst = max(worst, error)
    for row in range(len(worth)):
        worth[row] = 0
    for user, error in enumerate(errors):
        urgency = math.exp(-decay * (1 / error - 1 / worst)) / (error * error) + _FAINTEST
        for row in range(len(worth)):
            worth[row] += urgency * (filtered[user, row].real ** 2 + filtered[user, row].imag ** 2)


@kernel
def _steepest(
    times: Real, weights: Real, level: int, top: int, unknown: float, spare: float
) -> tuple[float, int]:
    """The most gain for its air time of any step from `level` that fits, and where it leads."""
    best, target = 0.0, level
    for higher in range(level + 1, top + 1):
        time, added = times[higher] - times[level], weights[higher] - weights[level]
        if time > spare:
            break
        if added > best * time * (1 + added * unknown):
            best, target = added / (time * (1 + added * unknown)), higher
    return best, target


@kernel
def _learn(
    channel: Complex,
    chosen: int,
    added: float,
    errors: Real,
    filtered: Complex,
    unknown: Real,
    overlap: Complex,
) -> None:
    """Update `E` for more weight on the row `chosen`, by the Sherman-Morrison formula."""
    (users, count), step = filtered.shape, added / (1 + added * unknown[chosen])
    for row in range(count):
        overlap[row] = 0
    for user in range(users):
        for row in range(count):
            overlap[row] += filtered[user, row] * channel[user].conjugate()
    for user in range(users):
        taken = filtered[user, chosen]
        errors[user] = max(errors[user] - step * (taken.real**2 + taken.imag**2), 1e-15)
        for row in range(count):
            filtered[user, row] -= overlap[row] * (step * taken)
    for row in range(count):
        fall = step * (overlap[row].real ** 2 + overlap[row].imag ** 2)
        unknown[row] = max(unknown[row] - fall, 0.0)


@kernel
def _fill_time(
    powers: Real, signals: Real, bit_times: Real, symbols: int, levels: Integer, noise: Real
) -> None:
    """Set the `noise`: all rows that are sent get the same fraction of a bit above their level."""
    used, each_bit = 0.0, _FAINTEST
    for row, level in enumerate(levels):
        noise[row] = math.ldexp(1 + signals[row], 1 - level) if level else math.inf
        if level:
            used += row_cost(powers[row], noise[row], symbols)[0] * bit_times[row]
            each_bit += symbols * bit_times[row]
    # Halving a sample's noise costs it at least half a bit.
    low, high = 0.0, min(2 * (1 - used) / each_bit, _MOST_SPARE_BITS)
    for _ in range(_BISECTIONS):
        middle, used = (low + high) / 2, 0.0
        for row, level in enumerate(levels):
            if level:
                used += row_cost(powers[row], noise[row] * 0.5**middle, symbols)[0] * bit_times[row]
        low, high = (middle, high) if used <= 1 else (low, middle)
    for row in range(len(noise)):
        noise[row] *= 0.5**low
