"""Simulated radios as the nodes use them, and the virtual time in which they run. Internal."""
