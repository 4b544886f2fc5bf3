"""An IIOD server whose converters are a simulated radio, and the real driver connected to it."""

from collections.abc import Collection
from dataclasses import replace
from typing import Self

from sdr.config import Testbed, override
from sdr.config.radio import EmulatedAddress, emulated_model
from sdr.drivers.pluto.library import load
from sdr.drivers.pluto.radio import PlutoRadio
from sdr.errors import InputError
from sdr.identity import Node
from sdr.radio import Radio
from sim_backend.pluto.attributes import ADC, DAC
from sim_backend.pluto.board import Board
from sim_backend.pluto.converters import Converters
from sim_backend.pluto.server import Server
from sim_backend.remote.air import RemoteAir
from sim_backend.runtime.air_access import AirAccess

_SETTLE_S = 120.0


class PlutoStandIn:
    """One node's emulated Pluto, on loopback. Its samples move only in `step` and `stall`.

    Args:
        air: The simulated air, such as a `sim_backend.air.Air`.
        testbed: The config.
        node: The node whose Pluto this is.
        channels: 1 or 2. By default it has as many channels as the node has antennas.
        firmware: "v0.32" or "v0.33" to behave as that firmware of ADI's. Otherwise it behaves as
            those from v0.34 on.
    """

    def __init__(
        self,
        air: AirAccess,
        testbed: Testbed,
        node: Node,
        channels: int | None = None,
        firmware: str = "emulated",
    ) -> None:
        self._testbed, self._node = testbed, node
        self._radio = radio = air.radio(node, hosted=False)
        about = radio.capabilities
        self._board = Board(channels or min(about.antennas, 2), about.serial, firmware)
        self._converters = Converters(self._board, radio, air.truth(node).dc_offset)
        self._server = Server(self._board)
        self.address = f"ip:127.0.0.1:{self._server.server_address[1]}"
        """The address to give libiio, as `ip:127.0.0.1:PORT`."""

    def open_radio(self) -> Radio:
        """The Pluto driver on this stand-in, in virtual time. Closing it unplugs the stand-in.

        Time passes only while the node waits, and only once the driver's threads have caught up,
        so a run is the same however busy the machine is.
        """
        key = f"{self._node.section}.radio.address"
        try:
            return _SteppedRadio(override(self._testbed, {key: self.address}), self._node, self)
        except BaseException:
            self.unplug()
            raise

    def step(self, patient: bool = True) -> None:
        """Let one received block's time pass.

        If `patient`, wait before and after for the host to read all it can and fill the transmit
        buffer.
        """
        # If the air has run ahead of this process, treat the gap as a stall of the Pluto's host.
        if (ticks := self._radio.now()) > self._converters.ticks:
            self._stall_until(ticks, (DAC, ADC), patient)
            while self._converters.ticks < ticks:
                self._step(patient)
        else:
            self._step(patient)

    def stall(self, duration_s: float) -> None:
        """Let `duration_s` pass with the host frozen: the DAC starves, then blocks are lost.

        The host freezes at the worst moment, just before it asks for its next block in each
        direction. It then sends its pending block late, and its read request clears the overflow
        flag.
        """
        self._begin_stall(duration_s)
        while self._board.stalled_until:
            self._step(True)

    def unplug(self) -> None:
        """Drop every connection and leave the air. Safe to call twice."""
        self._server.stop()
        self._radio.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def _begin_stall(self, duration_s: float, cores: Collection[str] = (DAC, ADC)) -> None:
        """Start a stall. It lasts one step longer, as pending requests still finish as usual."""
        ticks = round(duration_s * self._radio.settings.sample_rate_hz)
        self._stall_until(self._converters.ticks + self._converters.step_ticks + ticks, cores, True)

    def _stall_until(self, ticks: int, cores: Collection[str], patient: bool) -> None:
        with self._board.changed:
            self._settle(patient)
            self._board.stalled_until |= dict.fromkeys(cores, ticks)

    def _step(self, patient: bool) -> None:
        board, converters = self._board, self._converters
        with board.changed:
            self._settle(patient)
            count = converters.play()
        samples = converters.listen(count)
        with board.changed:
            # One direction at a time, so that the driver's two threads never race.
            converters.release()
            self._settle(patient)
            converters.deliver(samples)
            self._settle(patient)
            for core, ticks in list(board.stalled_until.items()):
                if ticks <= converters.ticks:
                    del board.stalled_until[core]
                    self._settle(patient)

    def _settle(self, patient: bool) -> None:
        board = self._board
        board.changed.notify_all()
        if patient and not board.changed.wait_for(board.settled, _SETTLE_S):
            raise TimeoutError(f"the client of {self.address} has stopped streaming")


def open_emulated(testbed: Testbed, node: Node) -> Radio:
    """For the address `emulated:pluto`, on the air that `python -m sim_backend` keeps."""
    config = testbed.radio_of(node)
    if emulated_model(config) != EmulatedAddress("pluto", arguments=None):
        raise InputError(
            f"{node.section}.radio.address is {config.address!r}, but the Pluto driver has one "
            "stand-in; use emulated:pluto"
        )
    load()  # report a missing library at once, and not after waiting for the air
    return PlutoStandIn(RemoteAir(testbed), testbed, node).open_radio()


class _SteppedRadio(PlutoRadio):
    """The real driver, except that it steps the stand-in's clock where it would otherwise sleep."""

    def __init__(self, testbed: Testbed, node: Node, stand_in: PlutoStandIn) -> None:
        self._stand_in = stand_in
        super().__init__(testbed, node)
        self.capabilities = replace(self.capabilities, simulated=True)
        with stand_in._board.changed:
            stand_in._settle(True)

    def _host_time_s(self) -> float:
        return self._stand_in._converters.ticks / self._stand_in._radio.settings.sample_rate_hz

    def _await_block(self, blocks: int) -> None:
        if self._stand_in._board.unplugged:
            super()._await_block(blocks)
        else:
            self._stand_in.step()

    def _stop(self, reason: str) -> None:
        super()._stop(reason)
        board = self._stand_in._board
        with board.changed:  # release the threads that wait for blocks that will never come
            board.draining = True
            board.changed.notify_all()

    def close(self) -> None:
        super().close()
        self._stand_in.unplug()
