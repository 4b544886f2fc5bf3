"""Run eight APs and a CPU on simulated B210s, and print how well the air added their signals."""

import airsum

summary = airsum.run("sim-b210", frames=10)
figures = summary.figures()

print(f"NMSE of the matched filter: {figures['nmse_matched_filter_db']:.1f} dB")
print(f"Symbol error rate: {figures['ser']:.2%} over the air, {figures['ser_wired']:.2%} by wire")
print(f"Throughput: {figures['throughput_bps'] / 1e6:.2f} Mbit/s")
print(figures["verdict"]["text"])
