"""A point's tally as a row of results."""

from sdr.grid.points import Point
from sdr.grid.rows import FORMAT_VERSION, Row, nmse_columns, rate_columns
from sdr.payloads.cellfree.channels.inputs import file_figures, sweep_share
from sdr.payloads.cellfree.comparison import comparison_figures
from sim_backend.model import Tally
from sim_backend.model.tally import BASELINES


def result_row(point: Point, tally: Tally, channel_uses: int) -> Row:
    row: Row = dict(point.values)
    users = point.testbed.access.users
    row |= rate_columns("ser", tally.symbols, users)
    row |= rate_columns("ser_wired", tally.symbols_wired, users)
    row["ser_wired_all_aps"] = row["ser_wired"]  # The model leaves no AP out.
    row |= nmse_columns("nmse_gramian_db", tally.gramian)
    row |= nmse_columns("nmse_matched_filter_db", tally.matched_filter)
    row |= {"symbols": int(tally.symbols.size), "symbol_errors": int(tally.symbols.errors)}
    if tally.bits.trials:
        # A codeword that is lost outright still has half its bits right.
        row |= rate_columns("ber", tally.bits, 2 * users)
        row |= rate_columns("ber_wired", tally.bits_wired, 2 * users)
        row |= rate_columns("bler", tally.codewords, users)
        row |= rate_columns("bler_wired", tally.codewords_wired, users)
        row |= {"bits": int(tally.bits.size), "bit_errors": int(tally.bits.errors)}
        row |= {"codewords": int(tally.codewords.size)}
    if tally.symbols_quantized.trials:
        row |= _baseline_columns(tally, users)
    return row | {
        "blocks": tally.blocks,
        **file_figures(point.testbed),
        **sweep_share(point.testbed, tally.blocks),
        "channel_uses": channel_uses,
        "searches_bounded": tally.searches_bounded,
        "seed": point.testbed.seed,
        "format_version": FORMAT_VERSION,
        **comparison_figures(point.testbed),
    }


def _baseline_columns(tally: Tally, users: int) -> Row:
    row: Row = {}
    for rate, unit, bursts in (("ser", "symbols", users), ("ber", "bits", 2 * users)):
        for name in BASELINES:
            if (counts := getattr(tally, f"{unit}_{name}")).trials:
                row |= rate_columns(f"{rate}_{name}", counts, bursts)
    return row | {"searches_bounded_quantized": tally.searches_bounded_quantized}
