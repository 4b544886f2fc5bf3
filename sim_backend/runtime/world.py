"""A testbed's simulated radios and the medium between them, apart from how time passes."""

import math

from calibration.routines.gain import sum_gain
from dsp.units import to_db
from sdr.config import Testbed
from sdr.config.sim import Fault
from sdr.errors import InputError
from sdr.identity import CPU, Node
from sdr.radio import PEAK_OVER_MEAN_DB
from sim_backend.channel.medium import Medium
from sim_backend.rf.hardware import RX_FULL_SCALE_DBM, Hardware, Unit
from sim_backend.rf.profiles import override_of
from sim_backend.runtime.host import Host
from sim_backend.runtime.radio import SimRadio, Tap, Timeline

_FADING_MARGIN_DB = 8.0


class World:
    def __init__(self, testbed: Testbed) -> None:
        self.testbed = testbed
        self.medium = Medium(testbed)
        self.taps: list[Tap] = []
        self.radios: dict[Node, SimRadio] = {}
        """Each node's latest radio, open or not."""
        self._units: dict[Node, Unit] = {}
        aps = [Node("ap", ap) for ap in testbed.aps.ids]
        users = [Node("ue", user + 1) for user in range(testbed.access.users)]
        self._nodes = {node.key: node for node in (CPU, *aps, *users)}
        for fault in testbed.sim.faults:
            self.inject(fault)

    def open(
        self,
        node: Node,
        timeline: Timeline,
        hosted: bool = True,
        asked_gains_db: tuple[float | None, float | None] = (None, None),
    ) -> SimRadio:
        if self._nodes.get(node.key) != node:
            raise InputError(f"the simulated testbed has no {node}; use {self._choices()}")
        if node in self.radios and not self.radios[node].closed:
            raise InputError(
                f"the radio of {node} is already in use; stop the other {node}, or use another id"
            )
        unit = self.unit(node)
        tx_gain_db, rx_gain_db = asked_gains_db
        gains_db = (
            self._tx_gain_db(unit) if tx_gain_db is None else tx_gain_db,
            self._rx_gain_db(unit) if rx_gain_db is None else rx_gain_db,
        )
        host = Host(self.testbed.sim.hosts, unit)
        radio = SimRadio(Hardware(unit), self.medium, timeline, host, gains_db, self.taps, hosted)
        self.radios[node] = radio
        return radio

    def inject(self, fault: Fault) -> None:
        if fault.node not in self._nodes:
            raise InputError(f"sim.faults names {fault.node}; use {self._choices()}")
        unit = self.unit(self._nodes[fault.node])
        if (fault.antenna or 0) > unit.antennas:
            raise InputError(
                f"sim.faults names antenna {fault.antenna} of {unit.node}; use 1 to {unit.antennas}"
            )
        unit.faults.add(fault)

    def _choices(self) -> str:
        return f"cpu, ap1 to ap{self.testbed.aps.count}, or ue1 to ue{self.testbed.access.users}"

    def unit(self, node: Node) -> Unit:
        if node not in self._units:
            self._units[node] = Unit(self.testbed, node)
        return self._units[node]

    def _tx_gain_db(self, unit: Unit) -> float:
        if unit.config.tx_gain_db is not None:
            return unit.config.tx_gain_db
        spare_db = unit.profile.full_scale_dbm - self.testbed.ota.p_max_dbm - PEAK_OVER_MEAN_DB
        return unit.profile.tx_gains.nearest(unit.profile.tx_gains.most_db - spare_db)

    def _rx_gain_db(self, unit: Unit) -> float:
        """What an engineer would choose from the room's size, without knowing its fading."""
        if unit.config.rx_gain_db is not None:
            return unit.config.rx_gain_db
        sim, loss_db = self.testbed.sim, self.medium.room.loss_db
        nearest_m, farthest_m = sim.distance_m
        placed = sim.nodes.values() if unit.node == CPU else [override_of(sim, unit.node)]
        nearest_m = min([nearest_m, *(node.distance_m or math.inf for node in placed)])
        loudest_db = _FADING_MARGIN_DB - loss_db(nearest_m)
        if unit.node == CPU:  # power control makes every AP arrive at the farthest one's level
            sum_db = to_db(sum_gain(self.testbed.aps.count)) - loss_db(farthest_m)
            loudest_db = max(loudest_db, sum_db)
        peak_dbm = self.testbed.ota.p_max_dbm + loudest_db + PEAK_OVER_MEAN_DB
        return unit.profile.rx_gains.nearest(RX_FULL_SCALE_DBM - peak_dbm)
