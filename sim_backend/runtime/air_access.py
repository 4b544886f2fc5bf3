"""What a stand-in for a vendor's device needs from the air, in this process or in another."""

from typing import Protocol

from sdr.identity import Node
from sdr.radio import Radio
from sim_backend.rf.truth import Truth


class AirAccess(Protocol):
    """`Air` and `RemoteAir` both fit."""

    @property
    def time_s(self) -> float:
        """Air time, which stands in for the host's clock. Any thread may read it."""

    def radio(self, node: Node, *, hosted: bool = True) -> Radio: ...

    def truth(self, node: Node) -> Truth: ...
