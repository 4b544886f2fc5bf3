"""The stand-in's clock sources, lock sensors and time registers."""

import math
from typing import Any

from sim_backend.usrp.board import Board
from sim_backend.usrp.tx import TxStreamer

_PULSE_PHASES_S = {"external": 0.1, "gpsdo": 0.0, "internal": 0.05}
_LOCK_TIME_S = 0.03


class Timekeeper:
    """The part of MultiUSRP that deals with time."""

    def __init__(self, board: Board) -> None:
        self._board, self._types = board, board.types
        self.tx_streamer: TxStreamer | None = None
        self.command_time_s: float | None = None
        self._clock_source = self._time_source = "internal"
        self._locked_from = self._seen = board.now
        self._last_pulse = board.to_spec(board.now)
        self._armed: Any = None

    def set_sync_source(self, clock_source: str, time_source: str) -> None:
        board = self._control()
        if clock_source == "gpsdo" and board.wiring.gps_fix is None:
            raise RuntimeError("LookupError: KeyError: gpsdo selected, but no gpsdo detected!")
        if clock_source == "external" and not (board.wiring.reference or board.model.is_b2xx):
            raise RuntimeError("RuntimeError: Reference Clock PLL failed to lock")
        self._clock_source, self._time_source = clock_source, time_source
        self._locked_from = board.now + board.ticks(_LOCK_TIME_S)
        self._lose_time()

    def get_mboard_sensor(self, name: str, mboard: int = 0) -> Any:
        board = self._control()
        if self._clock_source == "internal":
            locked = not board.model.is_b2xx
        else:
            fed = self._clock_source == "gpsdo" or board.wiring.reference
            locked = fed and board.now >= self._locked_from
        value = {"ref_locked": locked, "gps_locked": bool(board.wiring.gps_fix)}[name]
        return self._types.SensorValue(name, value, "locked", "unlocked")

    def get_time_now(self, mboard: int = 0) -> Any:
        """The radio reads its time when the request arrives, so it is half a round trip old."""
        board = self._control()
        return board.to_spec(board.counter() - board.ticks(board.model.round_trip_s / 2))

    def get_time_last_pps(self, mboard: int = 0) -> Any:
        skew_s = self._control().wiring.pps_skew_s
        return self._last_pulse + self._types.TimeSpec(mboard * float(skew_s))

    def set_time_next_pps(self, time_spec: Any) -> None:
        self._control()
        self._armed = time_spec

    def set_time_now(self, time_spec: Any) -> None:
        board = self._control()
        if self.tx_streamer:
            self.tx_streamer.expire(board.from_spec(time_spec) - board.now)
        board.offset_ticks += board.from_spec(time_spec) - board.now

    def set_command_time(self, time_spec: Any) -> None:
        self.command_time_s = time_spec.get_real_secs()

    def clear_command_time(self) -> None:
        self.command_time_s = None

    def _reset_time(self) -> None:
        """What a B2xx does when its clock rate or its number of channels changes."""
        if self._time_source == "external" and not self._board.wiring.pps:
            raise TimeoutError("UHD would wait here for a pulse, without end")
        self._lose_time()

    def _lose_time(self) -> None:
        self._board.offset_ticks += 12345

    def _control(self) -> Board:
        """A round trip to the radio, which also counts the pulses since the last one."""
        board = self._board
        with board.lock:
            if board.enter():
                if self.tx_streamer:
                    self.tx_streamer.radiate()
                board.wait_until(board.now + board.ticks(board.model.round_trip_s))
            if not board.wiring.connected:
                raise RuntimeError("EnvironmentError: IOError: timed out waiting for the radio")
            if self._time_source != "external" or board.wiring.pps:
                phase_s = _PULSE_PHASES_S[self._time_source]
                seen, now = (
                    math.floor(ticks / board.rate_hz - phase_s) for ticks in (self._seen, board.now)
                )
                if now > seen:
                    if self._armed is not None:
                        first = board.ticks(seen + 1 + phase_s)
                        board.offset_ticks += board.from_spec(self._armed) - first
                        self._armed = None
                    self._last_pulse = board.to_spec(board.ticks(now + phase_s))
            self._seen = board.now
        return board
