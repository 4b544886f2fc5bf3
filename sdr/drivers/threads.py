"""Keeping a radio's streams moving while another thread computes."""

import sys

_TURN_S = 2e-4


def shorten_thread_turns() -> None:
    """Each streaming call gives up the GIL, and by default waits up to 5 ms to get it back."""
    sys.setswitchinterval(min(sys.getswitchinterval(), _TURN_S))
