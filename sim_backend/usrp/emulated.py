"""The address `emulated:MODEL`: the USRP driver on a stand-in, on the air of another process."""

import math

from sdr.config import Testbed, override
from sdr.config.radio import emulated_model
from sdr.drivers.usrp.radio import UsrpRadio
from sdr.errors import InputError
from sdr.identity import Node
from sdr.radio import Radio
from sim_backend.remote.air import RemoteAir
from sim_backend.usrp.bench import UsrpDouble
from sim_backend.usrp.models import MODELS


def open_emulated(testbed: Testbed, node: Node) -> Radio:
    """Device arguments may follow the model. Networked boards are joined to give every antenna."""
    key, config = f"{node.section}.radio.address", testbed.radio_of(node)
    emulated = emulated_model(config)
    if emulated is None or (name := emulated.model.upper()) not in MODELS:
        choices = ", ".join(f"emulated:{model.lower()}" for model in sorted(MODELS))
        raise InputError(f"{key} is {config.address!r}; use one of: {choices}")
    boards = range(math.ceil(testbed.antennas_of(node) / MODELS[name].channels))
    joined = ",".join(f"addr{board}=emulated" for board in boards)
    address = f"{'serial=emulated' if MODELS[name].is_b2xx else joined},{emulated.arguments or ''}"
    double = UsrpDouble(RemoteAir(testbed), testbed, node, name)
    return _EmulatedRadio(double, override(testbed, {key: address}), node)


class _EmulatedRadio(UsrpRadio):
    """The real driver. Closing it also detaches from the air, so the radio can be opened again."""

    def __init__(self, double: UsrpDouble, testbed: Testbed, node: Node) -> None:
        self._double = double
        try:
            super().__init__(double.uhd, testbed, node)
        except BaseException:
            double.unplug()
            raise

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._double.unplug()
