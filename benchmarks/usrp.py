"""The USRP driver's own processor time, without its stand-in's and without UHD's C++."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.common.measure import Row
from sdr.config import load_config
from sdr.drivers.usrp.device import Device
from sdr.drivers.usrp.library import load_uhd
from sdr.errors import InputError
from sdr.identity import Node
from sdr.radio import Outcome
from sim_backend.air import Air
from sim_backend.usrp.bench import UsrpDouble
from sim_backend.usrp.rx import RxStreamer
from sim_backend.usrp.tx import TxStreamer

_RATE_HZ = 5_000_000
_FRAME = 15_000  # as in the default frame, so that the cost of each call counts in full
_FRAMES = 200
_GAP = 100
_TIMED = (
    (Device, "tend", +1),
    (RxStreamer, "recv", -1),
    (TxStreamer, "send", -1),
    (TxStreamer, "recv_async_msg", -1),
)


def _counted(call: Callable[..., Any], sign: int, spent_s: dict[int, float]) -> Callable[..., Any]:
    def counted(*arguments: Any) -> Any:
        start = time.thread_time()
        result = call(*arguments)
        spent_s[threading.get_ident()] += sign * (time.thread_time() - start)
        return result

    return counted


def _driver_s() -> float:
    """Sending and receiving without a pause, with the host's mixer at work both ways."""
    changes = {"sample_rate_hz": _RATE_HZ, "frequency_hz": 2.412e9, "address": "serial=EMULATED"}
    testbed = load_config("sim-b210", {f"radio.{key}": value for key, value in changes.items()})
    burst = np.tile(0.1 * np.exp(0.1j * np.arange(_FRAME - _GAP)), (2, 1)).astype(np.complex64)
    spent_s: dict[int, float] = defaultdict(float)
    with ExitStack() as stack:
        for owner, name, sign in _TIMED:
            counted = _counted(getattr(owner, name), sign, spent_s)
            stack.enter_context(patch.object(owner, name, counted))
        double = UsrpDouble(Air(testbed), testbed, Node("ap", 1), "X310")
        radio = stack.enter_context(double.open_radio(testbed))
        first, outcomes = radio.now(), []
        spent_s.clear()
        start = time.thread_time()
        for ticks in range(first, first + _FRAMES * _FRAME, _FRAME):
            radio.transmit(burst, ticks + 2 * _FRAME)
            outcomes.append(radio.receive(ticks, _FRAME).outcome)
            outcomes += [report.outcome for report in radio.finished_bursts()]
        if set(outcomes) != {Outcome.OK}:
            raise RuntimeError(f"the stream was not whole: {set(outcomes)}")
        return time.thread_time() - start + sum(spent_s.values())


def rows() -> Iterator[Row]:
    try:
        load_uhd()
    except InputError:  # UHD may need NumPy 1, which the other benchmarks should not be held to
        remedy = "run make usrp, then .venv/bin/python -m benchmarks usrp"
        yield Row("USRP driver", f"not measured without UHD; {remedy}")
        return
    rate_hz = _FRAMES * _FRAME / min(_driver_s() for _ in range(3))
    yield Row(
        "USRP driver, two channels each way, on one core",
        f"{rate_hz / 1e6:.0f} MS/s",
        f"{_RATE_HZ / 1e6:.0f} MS/s",
        rate_hz >= _RATE_HZ,
    )
