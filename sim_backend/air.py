"""Simulated radios in one process, and the air between them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dsp.arrays import Complex, Real
from sdr.config import Testbed
from sdr.config.sim import Fault
from sdr.identity import CPU, Node
from sdr.radio import Radio
from sim_backend.rf.truth import Truth, truth_of
from sim_backend.runtime.scheduler import Scheduler
from sim_backend.runtime.world import World

__all__ = ["Air", "Truth"]


class Air:
    """The simulated radios and the room that `testbed` describes.

    Virtual time starts at zero, and moves only while a radio receives or waits. Outside `run`, one
    thread at a time may drive any of the radios.
    """

    def __init__(self, testbed: Testbed) -> None:
        self._world = World(testbed)
        self._scheduler = Scheduler(self._world.medium.forget)

    @property
    def time_s(self) -> float:
        """The virtual time."""
        return self._scheduler.now / self._world.testbed.radio.sample_rate_hz

    def radio(self, node: Node, *, hosted: bool = True) -> Radio:
        """Open the radio of `node`. Opening it again after `close` is a restart, with new phases.

        A stand-in that models the host's delays itself sets `hosted` to false, for the least lead
        time.
        """
        return self._world.open(node, self._scheduler, hosted)

    def run(self, nodes: Mapping[Node, Callable[[], Any]]) -> Any:
        """Run each function in `nodes` in a thread, and return the CPU's result, or the first's.

        One node runs at a time: the one whose radio wakes it earliest, or has waited longest. When
        the CPU returns, any node raises or Ctrl-C is pressed, the others are unwound out of their
        radios' `receive` and `wait_until`, and the error is raised here.
        """
        ordered = sorted(nodes, key=lambda node: node != CPU)
        with self._world.medium.helper.running():
            return self._scheduler.run([(str(node), nodes[node]) for node in ordered])

    def inject(self, fault: Fault) -> None:
        """Add `fault` to those of `sim.faults`."""
        self._world.inject(fault)

    def tap(self, listener: Callable[[Node, Complex, int, float], None]) -> None:
        """Call `listener` with each burst that is sent.

        Its arguments are `(node, samples, start_ticks, full_scale_dbm)`.
        """
        self._world.taps.append(listener)

    def truth(self, node: Node) -> Truth:
        """The true flaws of the radio of `node`, once it is opened. For tests, never for nodes."""
        return truth_of(self._world.radios[node].hardware)

    def true_channel(self, sender: Node, receiver: Node, offsets_hz: Real) -> Complex:
        """The present channel from `sender` to `receiver` without the radios. It is for tests.

        `offsets_hz` are frequencies from the carrier, `[offsets]`. The result is
        `[offsets, receiver's antennas, sender's antennas]`.
        """
        time = self._scheduler.now
        ends = (self._world.unit(sender), self._world.unit(receiver))
        draw = sum(unit.faults.channel_changes(time) for unit in ends)
        paths = self._world.medium.room.paths(sender, receiver, draw)
        turns = np.exp(-2j * np.pi * np.outer(offsets_hz, paths.delays_s))
        return np.tensordot(turns, paths.gains(self.time_s), 1)
