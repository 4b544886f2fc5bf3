"""Plutos on the simulated air, and an outside view of them through libiio."""

import threading
import weakref
from contextlib import ExitStack

import pytest

from sdr.config import load_config, override
from sdr.drivers.pluto.library import load
from sdr.errors import InputError
from sdr.identity import Node
from sim_backend.air import Air
from sim_backend.pluto import PlutoStandIn
from sim_backend.pluto import attributes as attributes_module

AP = Node("ap", 1)
PHY, ADC, DAC = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"

try:
    (adi, iio), _missing = load(), ""
except InputError as error:
    adi, iio, _missing = None, None, str(error)

needs_libiio = pytest.mark.skipif(bool(_missing), reason=_missing)


class Bench(ExitStack):
    """`sim-pluto` with overrides. `sent` is what has gone on the air: (node, samples, dBm)."""

    def __init__(self, *overrides, node=AP, **unit):
        super().__init__()
        self.testbed = load_config("sim-pluto", overrides)
        self.air, self.sent = Air(self.testbed), []
        self.air.tap(lambda node, samples, _, dbm: self.sent.append((node, samples, dbm)))
        self.pluto = self.enter_context(PlutoStandIn(self.air, self.testbed, node, **unit))

    def open(self):
        return self.enter_context(self.pluto.open_radio())

    def plain(self, **keys):
        """The config for the plain driver, with other `radio` keys."""
        keys = {f"radio.{key}": value for key, value in keys.items()}
        return override(self.testbed, {"radio.address": self.pluto.address} | keys)

    def turn_the_clock(self):
        """For the plain driver, which sleeps while it waits. No faster than real time."""
        over = threading.Event()

        def turn():
            while not over.wait(0.005):
                self.pluto.step()

        clock = threading.Thread(target=turn)
        clock.start()
        self.callback(clock.join)
        self.callback(over.set)

    def attributes(self, device, channel=None, output=False):
        """By name. They work for as long as this bench does."""
        owner = iio.Context(self.pluto.address).find_device(device)
        if channel:
            owner = owner.find_channel(channel, output)
        self.callback(id, owner)  # an attribute does not keep its context alive
        return owner.attrs if channel else owner.attrs | owner.debug_attrs

    def buffer(self, device, samples, cyclic=False):
        """Another program's buffer on the first channel, for as long as this bench lasts."""
        core = iio.Context(self.pluto.address).find_device(device)
        for name in ("voltage0", "voltage1"):
            core.find_channel(name, device == DAC).enabled = True
        buffers = [iio.Buffer(core, samples, cyclic)]
        self.callback(buffers.clear)
        return weakref.proxy(buffers[0])


def watch_reception(pluto):
    """The simulated radio's tick at the start of each block that the Pluto keeps, from now on."""
    converters, buffers, kept = pluto._converters, pluto._board.buffers, []
    deliver = converters.deliver

    def watched(samples):
        buffer = buffers[attributes_module.ADC]
        before = len(buffer.blocks)
        deliver(samples)
        if len(buffer.blocks) > before:
            kept.append(converters.ticks - buffer.samples)

    converters.deliver = watched
    return kept
