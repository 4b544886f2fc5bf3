"""Plot the symbol error rate against SNR: points from waveforms, and lines from the model.

`airsum run --over access.snr_db=-10:5:5` measures such points in parallel, with intervals.
"""

from matplotlib.figure import Figure

import airsum
from airsum.sweep import make_grid, run_points

snrs_db = [-10, -5, 0, 5]
runs = [airsum.run("sim-b210", 10, {"access.snr_db": snr_db}).figures() for snr_db in snrs_db]

# The symbol-level model is far quicker, and it also knows the rivals.
points = make_grid("sim-b210", ["access.snr_db=-10:5:2.5"])
rows = run_points(points, blocks=1000, workers=1, baselines=True)

figure = Figure(layout="constrained")
axes = figure.add_subplot(xlabel="SNR (dB)", ylabel="Symbol error rate", title="Simulated")
axes.semilogy(snrs_db, [run["ser"] for run in runs], "ko", label="over the air, on waveforms")
for column, label in {"ser": "over the air", "ser_wired": "wired", "ser_local": "local"}.items():
    axes.semilogy(
        [row["access.snr_db"] for row in rows], [row[column] for row in rows], label=label
    )
axes.legend()
figure.savefig("curve.png")
print("Wrote curve.png")
