"""A radio's connection to the air: one request at a time, and signs of life between them."""

import threading
import time
from collections.abc import Callable

from sdr.control.zmq.client import Client
from sdr.control.zmq.endpoint import Endpoint
from sdr.errors import InputError
from sim_backend.remote import protocol

_POLL_S = 0.1
_SILENT_POLLS = 50  # polls, not seconds, so that pausing this process does not time out the air
_BEATS_PER_STALL = 5
_WORKING_SHARE = 0.02


class Session:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.stall_s = 1.0
        self._client = Client(endpoint)
        self._connection = 0
        self._number = 0
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._heartbeat = threading.Thread(
            target=self._keep_alive, name="air heartbeat", daemon=True
        )
        self._heartbeat.start()

    @property
    def problem(self) -> str:
        return self._client.problem

    def connect(self, timeout_s: float) -> bool:
        """Wait for a connection. Later requests fail if it is replaced by a new one."""
        with self._lock:
            connected = self._client.wait_connected(timeout_s)
            self._connection = self._client.connections
        return connected

    def ask(
        self, request: Callable[[int], protocol.Request]
    ) -> protocol.Reply | protocol.Refusal | None:
        """Send `request(number)` and return the answer, or None if the air has gone."""
        with self._lock:
            self._number += 1
            if not (self._intact() and self._client.send(protocol.encode(request(self._number)))):
                return None
            silent = 0
            while silent < _SILENT_POLLS:
                data = self._client.receive(_POLL_S)
                if data is None:
                    if not self._intact():
                        return None
                    silent += 1
                    continue
                silent, answer = 0, self._read(data)
                if not isinstance(answer, protocol.Waiting) and answer.number == self._number:
                    return answer
            # Hang up, so that an air which comes back to life lets this radio attach again.
            self._client.close()
            self._client, self._connection = Client(self.endpoint), -1
            return None

    def close(self) -> None:
        self._closing.set()
        self._heartbeat.join()
        self._client.send(protocol.encode(protocol.Detach()))
        self._client.close()

    def _intact(self) -> bool:
        return self._client.wait_connected() and self._client.connections == self._connection

    def _read(self, data: bytes) -> protocol.Answer:
        try:
            return protocol.decode(data, protocol.TO_RADIO)
        except protocol.MalformedError as error:
            raise InputError(
                f"{self.endpoint} answers with {error}; check sim.port, and run the same airsum "
                "on both ends"
            ) from None

    def _keep_alive(self) -> None:
        """Send heartbeats while this process uses the CPU, so the air waits only for busy nodes."""
        used_s = time.process_time()
        while not self._closing.wait(period_s := self.stall_s / _BEATS_PER_STALL):
            before_s, used_s = used_s, time.process_time()
            if used_s - before_s > _WORKING_SHARE * period_s and self._lock.acquire(blocking=False):
                try:
                    self._client.send(protocol.encode(protocol.Working()))
                finally:
                    self._lock.release()
