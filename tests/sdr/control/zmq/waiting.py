"""Sockets connect and deliver in the background, so tests poll them."""

import time


def eventually(attempt):
    deadline = time.monotonic() + 20
    while not (result := attempt()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return result
