"""Routines that measure radios through a small protocol of their own, and their stored results.

The modules are internal. Only `airsum calibrate` and its files are stable: see docs/calibration.md.
"""

__all__ = ["ROUTINES"]

ROUTINES = ("gain", "dc", "iq", "latency", "oscillator", "reciprocity", "power")
"""The routines' names, in the order in which they run."""
