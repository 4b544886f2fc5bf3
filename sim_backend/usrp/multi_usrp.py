"""The calls of MultiUSRP that the driver makes, with each model's answers."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from sim_backend.usrp.board import Board, Side
from sim_backend.usrp.models import Span
from sim_backend.usrp.rx import RxStreamer
from sim_backend.usrp.timekeeper import Timekeeper
from sim_backend.usrp.tx import TxStreamer

_B2XX_MOST_CLOCK_HZ = 61.44e6
_B2XX_FIFO_SAMPLES = 8192
_NETWORK_TX_SAMPLES = 65536
_NETWORK_RX_PACKETS = 128


class MultiUsrp(Timekeeper):
    """`_set_xx_gain(side, ...)` and its like serve as both `set_tx_gain` and `set_rx_gain`."""

    def __init__(self, board: Board, arguments: dict[str, str], serial: str) -> None:
        super().__init__(board)
        self._model = model = board.model
        self._arguments, self._serial = arguments, serial
        self.rx_streamer: RxStreamer | None = None
        self._packet_samples: dict[int, int] = {}
        self._clock_is_automatic = model.is_b2xx and "master_clock_rate" not in arguments
        self._clock_hz = float(arguments.get("master_clock_rate", (*model.clocks_hz, 16e6)[0]))
        if board.ad9361:
            board.ad9361.set_clock_rate(self._clock_hz)
            self._follow_ad9361()
        elif self._clock_hz not in model.clocks_hz:
            raise RuntimeError(f"ValueError: Invalid master clock rate: {self._clock_hz}")

    def __getattr__(self, name: str) -> Callable[..., Any]:
        for word, side in (("_tx_", self._board.tx), ("_rx_", self._board.rx)):
            if word in name:
                self._control()
                return partial(getattr(type(self), "_" + name.replace(word, "_xx_")), self, side)
        raise AttributeError(name)

    def get_num_mboards(self) -> int:
        return len(self._board.tx.chains) // self._model.channels

    def get_mboard_name(self, mboard: int = 0) -> str:
        return self._model.name

    def get_master_clock_rate(self, mboard: int = 0) -> float:
        return self._clock_hz

    def set_master_clock_rate(self, rate: float) -> None:
        """Only a B2xx can change it once it is open."""
        if ad9361 := self._control().ad9361:
            self._clock_is_automatic = False
            ad9361.set_clock_rate(rate)
            self._follow_ad9361()
            self._reset_time()

    def _follow_ad9361(self) -> None:
        """Any call to the chip may have moved its clock or either LO."""
        board = self._board
        if board.ad9361:
            self._clock_hz = board.ad9361.clock_hz
            for side in (board.tx, board.rx):
                for chain in side.chains:
                    chain.lo_hz = board.ad9361.lo_hz[side.name]

    def get_rx_stream(self, arguments: Any) -> RxStreamer:
        extra = self._open_stream(self._board.rx, arguments)
        packets, most = _NETWORK_RX_PACKETS, self._model.packet_samples
        samples = max(self._packet_samples.get(c, most) for c in arguments.channels)
        if self._model.is_b2xx:
            samples = int(extra.get("spp", samples))
            packets = int(self._arguments.get("num_recv_frames", 16)) // len(arguments.channels)
        self.rx_streamer = RxStreamer(self._board, min(samples, most), packets)
        return self.rx_streamer

    def get_tx_stream(self, arguments: Any) -> TxStreamer:
        extra = self._open_stream(self._board.tx, arguments)
        capacity, drops = _NETWORK_TX_SAMPLES, False
        if self._model.is_b2xx:
            packets = int(self._arguments.get("num_send_frames", 16)) // len(arguments.channels)
            capacity = packets * self._model.packet_samples + _B2XX_FIFO_SAMPLES
            drops = extra.get("underflow_policy") == "next_burst"
        self.tx_streamer = TxStreamer(self._board, capacity, drops)
        return self.tx_streamer

    def _open_stream(self, side: Side, arguments: Any) -> dict[str, str]:
        board = self._control()
        if (arguments.cpu_format, arguments.otw_format) != ("fc32", "sc16"):
            raise RuntimeError("LookupError: KeyError: Cannot find a conversion routine")
        side.streamed = list(arguments.channels) or [0]
        if board.ad9361:
            if len(board.tx.streamed) + len(board.rx.streamed) == 3:
                raise RuntimeError("RuntimeError: 2 RX 1 TX and 1 RX 2 TX are not possible")
            most_hz = _B2XX_MOST_CLOCK_HZ / len(side.streamed)
            if self._clock_hz >= most_hz + 1 and not self._clock_is_automatic:
                raise RuntimeError(f"ValueError: the master clock rate exceeds {most_hz:g} Hz")
            if board.tx.streamed:
                board.ad9361.calibrate_tx()
            self._reset_time()
        return arguments.args.to_dict()

    def _get_usrp_xx_info(self, side: Side, chan: int = 0) -> dict[str, str]:
        return {"mboard_serial": f"{self._serial}{chan // self._model.channels}"}

    def _get_xx_num_channels(self, side: Side) -> int:
        return len(side.chains)

    def _set_xx_rate(self, side: Side, rate: float, chan: int) -> None:
        divisor = min(max(round(self._clock_hz / rate), 1), 512 if self._model.is_b2xx else 1024)
        if divisor > 128:  # the half-band filters must then be in use
            divisor -= divisor % (4 if divisor > 256 else 2)
        side.chains[chan].rate_hz = self._clock_hz / divisor

    def _set_xx_spp(self, side: Side, spp: int, chan: int) -> None:
        self._packet_samples[chan] = spp

    def _get_xx_rate(self, side: Side, chan: int = 0) -> float:
        return side.chains[chan].rate_hz

    def _get_xx_antennas(self, side: Side, chan: int = 0) -> list[str]:
        return list(self._model.ports[: 1 if side is self._board.tx else 2])

    def _set_xx_antenna(self, side: Side, ant: str, chan: int = 0) -> None:
        if ant not in self._get_xx_antennas(side):
            raise RuntimeError(f"ValueError: unknown antenna option: {ant}")
        side.chains[chan].port = ant

    def _get_fe_xx_freq_range(self, side: Side, chan: int = 0) -> Any:
        return self._types.MetaRange(*self._model.frequencies_hz[:2])

    def _set_xx_freq(self, side: Side, tune_request: Any, chan: int = 0) -> Any:
        board, chain = self._board, side.chains[chan]
        policies, result = self._types.TuneRequestPolicy, self._types.TuneResult()
        least_hz, most_hz, step_hz = self._model.frequencies_hz
        target_hz = min(max(tune_request.target_freq, least_hz), most_hz)
        if board.ad9361:
            board.ad9361.tune(side.name, target_hz)
            self._follow_ad9361()
        else:
            chain.lo_hz = round(target_hz / step_hz) * step_hz
        # A timed command that comes late runs at once.
        in_time = (self.command_time_s or 0) > board.to_spec(board.now).get_real_secs()
        chain.tuned_at_s = self.command_time_s if self._model.timed_tuning and in_time else None
        sign = 1 if side is self._board.tx else -1
        if tune_request.dsp_freq_policy == policies.auto:
            chain.mixer_hz = tune_request.target_freq - chain.lo_hz
        elif tune_request.dsp_freq_policy == policies.manual:
            chain.mixer_hz = sign * tune_request.dsp_freq
        result.actual_rf_freq, result.actual_dsp_freq = chain.lo_hz, sign * chain.mixer_hz
        return result

    def _get_xx_freq(self, side: Side, chan: int = 0) -> float:
        return side.chains[chan].lo_hz + side.chains[chan].mixer_hz

    def _set_xx_iq_balance(self, side: Side, enb: bool, chan: int = 0) -> None:
        if self._board.ad9361 and side is self._board.rx:
            self._board.ad9361.set_iq_tracking(enb)
            self._follow_ad9361()

    def _set_xx_dc_offset(self, side: Side, enb: bool, chan: int = 0) -> None:
        if enb and not self._model.removes_dc:
            raise RuntimeError("NotImplementedError: set_rx_dc_offset(bool) is not supported")
        side.chains[chan].tracks_dc = enb

    def _set_xx_bandwidth(self, side: Side, bandwidth: float, chan: int = 0) -> None:
        if self._board.ad9361 and side is self._board.rx:
            self._board.ad9361.set_rx_bandwidth(bandwidth)

    def _get_xx_sensor_names(self, side: Side, chan: int = 0) -> list[str]:
        return ["lo_locked"]

    def _get_xx_sensor(self, side: Side, name: str, chan: int = 0) -> Any:
        return self._types.SensorValue("LO", self._board.wiring.lo_locks, "locked", "unlocked")

    def _get_xx_gain_range(self, side: Side, chan: int = 0) -> Any:
        return self._types.MetaRange(*self._gains(side))

    def _set_xx_gain(self, side: Side, gain: float, chan: int = 0) -> None:
        least, most, step = self._gains(side)
        steps = math.floor(min(max(gain, least), most) / step + 1e-3)
        side.chains[chan].gain_db = float(step * steps)
        self._board.apply_gains()

    def _get_xx_gain(self, side: Side, chan: int = 0) -> float:
        return side.chains[chan].gain_db

    def _gains(self, side: Side) -> Span:
        return self._model.tx_gains_db if side is self._board.tx else self._model.rx_gains_db
