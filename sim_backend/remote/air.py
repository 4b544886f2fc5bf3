"""The air of another process, as a stand-in for a vendor's device uses it."""

from sdr.config import Testbed
from sdr.identity import Node
from sdr.radio import Radio
from sim_backend.remote.radio import RemoteRadio
from sim_backend.rf.truth import Truth


class RemoteAir:
    """This air can run ahead of the process, so a radio's time can jump as in a host stall."""

    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._radios: dict[Node, RemoteRadio] = {}

    @property
    def time_s(self) -> float:
        return max((radio.time_s for radio in tuple(self._radios.values())), default=0.0)

    def radio(self, node: Node, *, hosted: bool = True) -> Radio:
        self._radios[node] = RemoteRadio(self._testbed, node, hosted)
        return self._radios[node]

    def truth(self, node: Node) -> Truth:
        """Only a radio that was opened with `hosted=False` is told its flaws."""
        return self._radios[node].truth()
