"""The Pluto driver's own processor time, through the real libiio, without its stand-in's."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.common.measure import Row
from sdr.config import load_config
from sdr.drivers.pluto.library import load
from sdr.drivers.pluto.radio import PlutoRadio
from sdr.errors import InputError
from sdr.identity import CPU
from sdr.radio import Outcome
from sim_backend.air import Air
from sim_backend.pluto import PlutoStandIn

_RATE_HZ = 5_000_000
_BLOCK = 25_000
_FRAME = 75_000
_FRAMES = 60


def _stand_in() -> PlutoStandIn:
    testbed = load_config("sim-pluto", {"radio.sample_rate_hz": _RATE_HZ})
    return PlutoStandIn(Air(testbed), testbed, CPU)


def _tone(count: int) -> Any:
    return np.tile(0.1 * np.exp(0.1j * np.arange(count)), (2, 1)).astype(np.complex64)


def _timed(call: Callable[..., Any], spent_s: list[float]) -> Callable[..., None]:
    def timed(*arguments: Any) -> None:
        start = time.thread_time()
        call(*arguments)
        spent_s.append(time.thread_time() - start)

    return timed


def _driver_s() -> float:
    """Sending and receiving without a gap, in the caller's thread and the driver's two."""
    threads_s: list[float] = []
    air_s: list[float] = []
    with ExitStack() as stack:
        for owner, name, spent_s in (
            (PlutoRadio, "_read", threads_s),
            (PlutoRadio, "_write", threads_s),
            (PlutoStandIn, "step", air_s),
        ):
            stack.enter_context(patch.object(owner, name, _timed(getattr(owner, name), spent_s)))
        radio = stack.enter_context(_stand_in().open_radio())
        radio.prepare_to_transmit()
        burst, outcomes = _tone(_FRAME), []
        threads_s.clear()
        air_s.clear()
        start = time.thread_time()
        for _ in range(_FRAMES):
            radio.transmit(burst, radio.now() + radio.capabilities.lead_ticks)
            outcomes.append(radio.receive(radio.now(), _FRAME).outcome)
            outcomes += [report.outcome for report in radio.finished_bursts()]
        if set(outcomes) != {Outcome.OK}:
            raise RuntimeError(f"the stream was not whole: {set(outcomes)}")
        return time.thread_time() - start - sum(air_s) + sum(threads_s)


def _pyadi_s() -> float:
    """The same samples through plain `tx()` and `rx()`, with no timing and no watch for losses."""
    adi, _ = load()
    with _stand_in() as pluto, ExitStack() as stack:
        sdr = adi.ad9361(pluto.address)
        sdr.rx_buffer_size = _BLOCK
        stack.callback(sdr.rx_destroy_buffer)
        stack.callback(sdr.tx_destroy_buffer)
        sdr._rx_init_channels()  # rx() would wait for a clock that this thread turns
        block, spent_s = _tone(_BLOCK), 0.0
        for _ in range(_FRAMES * _FRAME // _BLOCK):
            pluto.step(patient=False)
            start = time.thread_time()
            sdr.tx(list(block * 2**15))
            np.divide(sdr.rx(), 2**11)
            spent_s += time.thread_time() - start
        return spent_s


def rows() -> Iterator[Row]:
    try:
        load()
    except InputError as error:
        yield Row("Pluto driver", f"not measured: {error}")
        return
    driver_s, pyadi_s = (min(work() for _ in range(3)) for work in (_driver_s, _pyadi_s))
    rate_hz = _FRAMES * _FRAME / driver_s
    yield Row(
        "Pluto driver, two channels each way, on one core",
        f"{rate_hz / 1e6:.0f} MS/s",
        f"{_RATE_HZ / 1e6:.0f} MS/s",
        rate_hz >= _RATE_HZ,
    )
    yield Row("Its time over that of pyadi-iio's bare tx() and rx()", f"{driver_s / pyadi_s:.2f}")
