"""Holds each end-to-end test to the NMSE that it reached when `nmse.json` was last written.

A change that is meant to move the figures writes them again: `AIRSUM_RECORD_NMSE=1 .ci/run`, or any
part of the tests with that variable set. The limit in each test still applies then.
"""

import json
import os
from pathlib import Path

import numpy as np

NMSES = ("nmse_gramian_db", "nmse_matched_filter_db")
MARGIN_DB = 2
_ROUNDING_DB = -80  # Below this, single precision sets the figure, and it varies by platform.
_TABLE = Path(__file__).with_name("nmse.json")


def assert_nmse(nmses_db, limit_db):
    """Each must be below `limit_db`, and at most `MARGIN_DB` above its figure. Call it once."""
    nmses_db = np.maximum(np.atleast_1d(nmses_db), _ROUNDING_DB)
    assert nmses_db.max() < limit_db
    test = os.environ["PYTEST_CURRENT_TEST"].removeprefix("tests/").rpartition(" (")[0]
    if os.environ.get("AIRSUM_RECORD_NMSE"):
        _record(test, [round(float(each), 1) for each in nmses_db])
        return
    recorded_db = json.loads(_TABLE.read_text()).get(test)
    assert recorded_db, f"{test} has no figure yet; run it with AIRSUM_RECORD_NMSE=1"
    assert (nmses_db - recorded_db).max() <= MARGIN_DB, f"{nmses_db} dB; it was {recorded_db}"


def both(figures):
    """The two NMSEs of a run's or a frame's figures."""
    return [figures[key] for key in NMSES]


def typical(frames):
    """The median frame's two NMSEs. Unlike a run's own, they repeat when processes race."""
    return [np.median(frames[key][frames["aps_in_sum"] > 0]) for key in NMSES]


def _record(test, nmses_db):
    import fcntl

    with _TABLE.open("r+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # Several workers write.
        table = json.load(file) | {test: nmses_db}
        lines = (f"{json.dumps(name)}: {table[name]}" for name in sorted(table))
        file.seek(0)
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
        file.truncate()
