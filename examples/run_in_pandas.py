"""Read a run's folder into pandas. Name a folder, or else this makes a short run first."""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import airsum

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
    if not sys.argv[1:]:
        airsum.run("sim-b210", 10, ["aps.count=4"], out=folder)
    frames, aps = pd.read_csv(folder / "frames.csv"), pd.read_csv(folder / "aps.csv")

print(frames[["time_s", "nmse_matched_filter_db", "ser", "ser_wired"]].describe(), end="\n\n")
print(aps.groupby("ap")[["snr_db", "power_dbm", "limiting"]].mean().round(2))
