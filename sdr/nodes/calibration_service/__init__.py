"""Runs the `calibration` package on the nodes, and applies its files in runs. Internal."""
