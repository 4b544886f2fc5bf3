"""Measured or ray-traced channels from a file, for runs and for sweeps. Internal."""
