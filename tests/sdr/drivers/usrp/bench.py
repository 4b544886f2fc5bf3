"""Emulated USRPs on the simulated air. Nothing here asks UHD for a device."""

import time
from contextlib import ExitStack

import numpy as np
import pytest

from sdr.config import load_config, override
from sdr.drivers.usrp.library import load_uhd
from sdr.errors import InputError
from sdr.identity import Node
from sim_backend.air import Air
from sim_backend.usrp.bench import UsrpDouble

AP = Node("ap", 1)
ONE_BOARD, TWO_BOARDS = "serial=EMULATED", "serial0=EMULATED0,serial1=EMULATED1"
BALANCED = {f"sim.impairments.{key}": "off" for key in ("tx_iq_image_dbc", "lo_leakage_dbc")}
"""For `Bench.sent` to be what the driver sent: `Board.to_air` leaves a trace of these in it."""

try:
    uhd, _missing = load_uhd(), ""
except InputError as error:
    uhd, _missing = None, str(error)

needs_uhd = pytest.mark.skipif(bool(_missing), reason=_missing)
both_releases = pytest.mark.parametrize("version", ["4.3", "4.10"])


class Bench(ExitStack):
    """One USRP. `sent` is what it gave the air, as (first tick, samples)."""

    def __init__(self, model="B210", changes=None, version=""):
        super().__init__()
        self.testbed = load_config("sim-b210", {"radio.address": ONE_BOARD} | (changes or {}))
        self.air, self.sent = Air(self.testbed), []
        self.air.tap(lambda _, samples, start, __: self.sent.append((start, samples)))
        self.double = UsrpDouble(self.air, self.testbed, AP, model, version)
        self.wiring = self.double.wiring

    def open(self, changes=None):
        """`changes` reach the driver alone, so they may be ones that the air would refuse."""
        return self.enter_context(self.double.open_radio(override(self.testbed, changes or {})))

    @property
    def is_muted(self):
        return all(chain.gain_db == 0 for chain in self.double.board.tx.chains)


def flat(radio, count, level=0.1):
    return np.full((radio.capabilities.antennas, count), level, np.complex64)


def tone(radio, count, level=0.1):
    """A quarter of the rate above the carrier, where a receiver's DC removal leaves it alone."""
    return flat(radio, count, level) * 1j ** (np.arange(count) % 4)


def amplitudes(samples):
    """Of `tone` on each antenna, in a window that starts a multiple of four samples into it."""
    return (samples * (-1j) ** (np.arange(samples.shape[1]) % 4)).mean(axis=1)


def fates(radio, until_ticks):
    radio.wait_until(until_ticks)
    return [report.outcome for report in radio.finished_bursts()]


def eventually(condition):
    """For the keeper, which runs in real time."""
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)
