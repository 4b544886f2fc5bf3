"""One node's emulated USRP: what is on the bench, and the UHD that reaches it."""

from dataclasses import replace

from sdr.config import Testbed
from sdr.drivers.usrp.library import load_uhd
from sdr.drivers.usrp.radio import UsrpRadio
from sdr.identity import Node
from sdr.radio import Radio
from sim_backend.runtime.air_access import AirAccess
from sim_backend.usrp.binding import writable_types
from sim_backend.usrp.board import Board, Wiring
from sim_backend.usrp.models import MODELS
from sim_backend.usrp.multi_usrp import MultiUsrp

_HOST_START_S = 1_800_000_000.0


class UsrpDouble:
    """An emulated USRP. `testbed` is the air's config, which sets its flaws and output power.

    It behaves as the UHD that is installed, unless `version` names another.
    """

    board: Board
    usrp: MultiUsrp

    def __init__(
        self, air: AirAccess, testbed: Testbed, node: Node, model: str = "B210", version: str = ""
    ) -> None:
        self._air, self._testbed, self._node = air, testbed, node
        self.model = MODELS[model]
        self.wiring = Wiring()
        real = load_uhd()
        self.uhd = replace(
            real,
            version=version or real.version,
            types=writable_types(real.types),
            multi_usrp=self._connect,
            sleep=self.elapse,
            host_time_s=lambda: _HOST_START_S + air.time_s,
            host_clock_s=lambda: air.time_s * (1 + self.wiring.host_clock_error),
            simulated=True,
        )

    def open_radio(self, testbed: Testbed) -> Radio:
        """The unchanged driver, on this radio."""
        return UsrpRadio(self.uhd, testbed, self._node)

    def elapse(self, duration_s: float) -> None:
        """Let time pass while the host is not in UHD."""
        board = self.board
        with board.lock:
            if not board.enter():
                return
            if self.usrp.tx_streamer:
                self.usrp.tx_streamer.radiate()
            board.wait_until(board.now + board.ticks(duration_s))
            if self.usrp.rx_streamer:
                self.usrp.rx_streamer.listen()

    def unplug(self) -> None:
        """Leave the air. Safe to call twice."""
        if hasattr(self, "board"):
            with self.board.lock:
                self.board.leave_air()

    def _connect(self, address: str) -> MultiUsrp:
        arguments = self.uhd.types.DeviceAddr(address).to_dict()
        boards = max(1, sum(key[:-1] in ("addr", "serial") for key in arguments))
        if not self.wiring.connected or (boards > 1 and self.model.is_b2xx):
            raise RuntimeError(f"LookupError: KeyError: No devices found for ----->\n{address}")
        self.unplug()
        self.board = Board(
            self._air, self._testbed, self._node, self.model, boards, self.wiring, self.uhd
        )
        self.usrp = MultiUsrp(self.board, arguments, self.board.radio.capabilities.serial)
        return self.usrp
