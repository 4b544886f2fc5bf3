"""What the benchmarks share: timing, plots, taped runs and the peers that they compare with."""
