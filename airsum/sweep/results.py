"""A point's results as one flat row, and rows as CSV and JSON files."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from airsum.sweep.grid import Point
from airsum.sweep.intervals import nmse_interval_db, rate_interval
from dsp.units import to_db
from sdr.payloads.cellfree.channels.inputs import file_figures
from sdr.payloads.cellfree.comparison import comparison_figures
from sdr.runs.files import replace_file
from sdr.runs.table import inert
from sim_backend.model import Ratio, Tally

Row = dict[str, Any]

FORMAT_VERSION = 1


def result_row(point: Point, tally: Tally, channel_uses: int) -> Row:
    row: Row = dict(point.values)
    users = point.testbed.access.users
    row |= _rates("ser", tally.symbols, users) | _rates("ser_wired", tally.symbols_wired, users)
    row["ser_wired_all_aps"] = row["ser_wired"]  # The model leaves no AP out.
    row |= _nmse("nmse_gramian_db", tally.gramian)
    row |= _nmse("nmse_matched_filter_db", tally.matched_filter)
    row |= {"symbols": int(tally.symbols.size), "symbol_errors": int(tally.symbols.errors)}
    if tally.bits.trials:
        # A codeword that is lost outright still has half its bits right.
        row |= _rates("ber", tally.bits, 2 * users)
        row |= _rates("ber_wired", tally.bits_wired, 2 * users)
        row |= _rates("bler", tally.codewords, users)
        row |= _rates("bler_wired", tally.codewords_wired, users)
        row |= {"bits": int(tally.bits.size), "bit_errors": int(tally.bits.errors)}
        row |= {"codewords": int(tally.codewords.size)}
    return row | {
        "blocks": tally.blocks,
        **file_figures(point.testbed),
        "channel_uses": channel_uses,
        "searches_bounded": tally.searches_bounded,
        "seed": point.testbed.seed,
        "format_version": FORMAT_VERSION,
        **comparison_figures(point.testbed),
    }


def _rates(name: str, counts: Ratio, bursts_a_trial: int) -> Row:
    """An error rate and its interval. One burst is the errors from losing one user in a trial."""
    low, high = rate_interval(counts, burst=counts.size / counts.trials / bursts_a_trial)
    return {name: counts.errors / counts.size, f"{name}_low": low, f"{name}_high": high}


def _nmse(name: str, energies: Ratio) -> Row:
    low, high = nmse_interval_db(energies)
    value = to_db(energies.errors / energies.size) if energies.size else None
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    text = io.StringIO()
    columns = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({k: inert(v) if isinstance(v, str) else v for k, v in row.items()})
    replace_file(path, [text.getvalue().encode()])


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def x_axis_key(rows: Sequence[Row], keys: Sequence[str]) -> str:
    """The swept key to plot against: the one with the most values, preferring numeric keys."""
    numeric = [key for key in keys if all(is_number(row.get(key)) for row in rows)]
    return max(numeric or keys, key=lambda k: len({str(row.get(k)) for row in rows}), default="")
