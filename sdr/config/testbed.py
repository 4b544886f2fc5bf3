"""The whole config, and what follows from it for each node."""

from typing import Literal

from pydantic import Field

from sdr.config.access import Access
from sdr.config.calibration import Calibration
from sdr.config.control import Control
from sdr.config.fronthaul import Frame, Ota, Receiver
from sdr.config.model import Model
from sdr.config.radio import ApOverride, Aps, Cpu, RadioConfig, Ues
from sdr.config.section import Section
from sdr.config.sim import Sim
from sdr.identity import Node

_NO_OVERRIDE = ApOverride()


class Testbed(Section):
    """A testbed. The defaults are the shipped `sim-b210`, but for its scheme and its detector."""

    __test__ = False  # pytest would take the name for a test class

    version: Literal[1] = 1
    """Version of this file's format."""
    name: str = Field("sim-b210", max_length=100)
    """A label for tables and pages."""
    notes: str = Field("", max_length=10_000)
    """Free text, kept with each run."""
    seed: int = Field(1, ge=0, le=2**63 - 1)
    """Seeds everything that is emulated or simulated."""
    access: Access = Access()
    aps: Aps = Aps()
    cpu: Cpu = Cpu()
    ues: Ues = Ues()
    radio: RadioConfig = RadioConfig()
    ota: Ota = Ota()
    frame: Frame = Frame()
    receiver: Receiver = Receiver()
    calibration: Calibration = Calibration()
    control: Control = Control()
    sim: Sim = Sim()
    model: Model = Model()

    @property
    def streams(self) -> int:
        """S, the number of streams: as set, or else as many as every node has antennas for."""
        return self.ota.streams or min(self.cpu.antennas, *self.ap_antennas)

    @property
    def ap_antennas(self) -> list[int]:
        """Each AP's antennas, in order of id."""
        return [self.antennas_of(Node("ap", ap)) for ap in self.aps.ids]

    @property
    def live_users(self) -> list[Node]:
        """The users that have radios: all of them, or none."""
        count = self.access.users if self.access.source == "live" else 0
        return [Node("ue", user + 1) for user in range(count)]

    @property
    def score_every(self) -> int:
        """`access.score_every`, or 0 with control by air, which carries no copies for scoring."""
        return 0 if self.control.link == "air" else self.access.score_every

    @property
    def frames_per_trial(self) -> int:
        """The frames whose errors depend on each other, because they share a drop of the users."""
        access = self.access
        are_dropped = access.source == "emulated" and access.user_positions_m is None
        return max(access.frames_per_drop, 1) if are_dropped else 1

    def antennas_of(self, node: Node) -> int:
        """The number of antennas that `node` has."""
        if node.role == "ap":
            return self.aps.nodes.get(node.id, _NO_OVERRIDE).antennas or self.aps.antennas
        return self.cpu.antennas if node.role == "cpu" else 1

    def radio_of(self, node: Node) -> RadioConfig:
        """The section `radio`, with the overrides that apply to `node`."""
        layers = {
            "cpu": [self.cpu.radio],
            "ap": [self.aps.radio, self.aps.nodes.get(node.id, _NO_OVERRIDE).radio],
            "ue": [self.ues.radio, self.ues.nodes.get(node.id, _NO_OVERRIDE).radio],
        }[node.role]
        radio = self.radio
        for layer in layers:
            radio = radio.model_copy(update=layer.model_dump(exclude_unset=True))
        return radio


def members_of(testbed: Testbed) -> list[Node]:
    """The nodes that join the CPU: every AP, and any users with radios."""
    return [*(Node("ap", ap) for ap in testbed.aps.ids), *testbed.live_users]
