"""Adding arrays on a whole simulated testbed in one process, whose time stands still in between."""

import threading
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from sdr.config import Testbed
from sdr.control.base import Hub
from sdr.payloads.vectors.outbox import Parcel
from sdr.payloads.vectors.payload import Vectors
from sdr.radio import Radio
from sdr.sums.adder import Adder
from sdr.sums.assembly import VectorSum
from sdr.sums.node_thread import NodeThread
from sim_backend.air import Air
from sim_backend.threads import with_simulated_aps

_POLL_S = 0.05


class SimulatedSums:
    """The nodes are those of a bench. This plays the programs that give each AP its array."""

    def __init__(self, testbed: Testbed, air: Air | None = None) -> None:
        self._testbed, self._air, self._payload = testbed, air, Vectors(testbed)
        # All arrays come at once, so no round waits for a program, nor depends on the wall clock.
        self._adder = Adder(testbed, self._payload, wait_s=0.0)
        self._thread = NodeThread("the simulated testbed", self._run)
        self._round = 0

    def add(self, arrays: Sequence[NDArray[Any]]) -> VectorSum:
        """For checked arrays of one shape, an AP each. After an error, only `close` is of use."""
        payload, is_complex = self._payload, any(array.dtype.kind == "c" for array in arrays)
        for ap, array in zip(self._testbed.aps.ids, arrays, strict=True):
            parcel = Parcel.of(array, is_complex, self._round, payload.framing.room)
            payload.outboxes[ap].parcel = parcel
        self._adder.ask()
        if not self._round:
            self._thread.start(self.close)
        self._round += 1
        self._thread.wait(self._adder.answered)
        for outbox in payload.outboxes.values():
            outbox.parcel = None
        return self._adder.collect()

    def close(self) -> None:
        self._thread.close()

    def _run(self) -> None:
        with_simulated_aps(self._testbed, self._payload, self._be_cpu, air=self._air)

    def _be_cpu(self, radio: Radio, hub: Hub) -> None:
        self._adder.serve(radio, hub, self._thread.watchdog, self._pause, session=1)

    def _pause(self, asked: threading.Event) -> None:
        """Only one node runs at a time, so all wait with the CPU."""
        while not asked.wait(_POLL_S):
            self._thread.watchdog()
