"""Keeping a radio's streams moving while another thread computes."""

import sys

_SWITCH_INTERVAL_S = 2e-4


def shorten_gil_interval() -> None:
    """Each streaming call releases the GIL, and by default waits up to 5 ms to get it back."""
    sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL_S))
