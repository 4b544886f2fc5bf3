"""IIOD's text protocol, as libiio 0.x speaks it, on a loopback port."""

import errno
import select
import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress

from sim_backend.pluto.attributes import ADC, DAC, Key
from sim_backend.pluto.board import Board, Buffer
from sim_backend.pluto.transceiver import within

_MOST_LINE_BYTES = 1024
_MOST_VALUE_BYTES = 1 << 16
_MOST_BLOCK_BYTES = 1 << 24
_MOST_BLOCKS = 64  # the kernel gives no more, and does not say so
_CHANNELS = {0x3: [0], 0xC: [1], 0xF: [0, 1]}  # by the mask of their I and Q
_KEEP_ALIVE_S = 0.1
# IIOD waits 50 ms for a buffer to be freed. Here it takes a keep-alive to see that a client left.
_RELEASE_S = 0.5


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, board: Board) -> None:
        super().__init__(("127.0.0.1", 0), _Session)
        self.board = board
        self.clients: set[socket.socket] = set()
        self.streams: dict[str, dict[socket.socket, tuple[int, list[int]]]] = {ADC: {}, DAC: {}}
        """For each core, the samples and channels that each client has opened it with."""
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self) -> None:
        self.shutdown()
        self.server_close()
        with self.board.changed:
            self.board.unplugged = True
            for client in self.clients:
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)
            self.board.changed.notify_all()


class _Session(socketserver.StreamRequestHandler):
    """One connection. libiio opens one for attributes, and one for each buffer."""

    disable_nagle_algorithm = True
    server: Server

    def handle(self) -> None:
        self._board = board = self.server.board
        with board.changed:
            self.server.clients.add(self.request)
        try:
            with suppress(ConnectionError):
                while not board.unplugged and (line := self.rfile.readline(_MOST_LINE_BYTES)):
                    words = line.decode("ascii", "replace").split()
                    if words == ["EXIT"]:
                        return
                    if words:
                        self.request.sendall(self._answer(words))
        finally:
            with board.changed:
                self.server.clients.discard(self.request)
                for core, clients in self.server.streams.items():
                    if self.request in clients:
                        self._close(core)

    def _answer(self, words: list[str]) -> bytes:
        try:
            return self._obey(words)
        except ConnectionError:
            raise
        except OSError as error:
            return b"-%d\n" % (error.errno or errno.EIO)
        except (ValueError, LookupError):
            return b"-%d\n" % errno.EINVAL

    def _obey(self, words: list[str]) -> bytes:
        board = self._board
        match words:
            case ["VERSION"]:
                return b"0.24.airsum \n"
            case ["PRINT"]:
                return _sized(board.description)
            case ["TIMEOUT", _]:
                return b"0\n"
            case ["READ", device, *place, name]:
                with board.changed:
                    value = board.read(Key(device, " ".join(place), name))
                return _sized(value.encode() + b"\0")
            case ["WRITE", device, *place, name, size]:
                text = self._take(within(int(size), 1, _MOST_VALUE_BYTES)).decode().strip("\0\n")
                with board.changed:
                    board.write(Key(device, " ".join(place), name), text)
                return b"%d\n" % int(size)
            case ["SET", core, "BUFFERS_COUNT", count]:
                blocks = min(within(int(count), 1, 2**32), _MOST_BLOCKS)
                with board.changed:
                    if self._frees(core):  # a busy device keeps its count, and answers 0 as well
                        board.capacities[core] = blocks
                return b"0\n"
            case ["OPEN", core, samples, mask, *cyclic] if cyclic in ([], ["CYCLIC"]):
                length = within(int(samples), 1, _MOST_BLOCK_BYTES // 8)
                self._open(core, length, _CHANNELS[int(mask, 16)], bool(cyclic))
                return b"0\n"
            case ["CLOSE", core]:
                with board.changed:
                    self._close(core)
                return b"0\n"
            case ["READBUF", core, size] if core == ADC:
                return self._read_block(int(size))
            case ["WRITEBUF", core, size] if core == DAC:
                return self._write_block(int(size))
        raise ValueError(words)  # newer clients try ZPRINT or BINARY first, and fall back

    def _clients_of(self, core: str) -> dict[socket.socket, tuple[int, list[int]]]:
        if core not in self.server.streams:
            raise OSError(errno.ENODEV, "no buffer on this device")
        return self.server.streams[core]

    def _frees(self, core: str) -> bool:
        clients = self._clients_of(core)
        return self._board.changed.wait_for(lambda: not clients, _RELEASE_S)

    def _open(self, core: str, samples: int, channels: list[int], cyclic: bool) -> None:
        """Clients share a device, unless one of them wants a cyclic buffer."""
        board, clients = self._board, self._clients_of(core)
        if channels[-1] >= board.channels:
            raise ValueError(channels)
        with board.changed:
            if clients and (cyclic or board.buffers[core].cyclic) and not self._frees(core):
                raise OSError(errno.EBUSY, "in use")
            clients[self.request] = samples, channels
            self._rebuild(core, cyclic)

    def _close(self, core: str) -> None:
        if not self._clients_of(core).pop(self.request, None):
            raise OSError(errno.ENXIO, "not open")
        self._rebuild(core, cyclic=False)

    def _rebuild(self, core: str, cyclic: bool) -> None:
        """Whenever a client comes or goes, IIOD makes a new buffer that suits them all."""
        board, wishes, buffer = self._board, self._clients_of(core).values(), None
        if wishes:
            samples = max(samples for samples, _ in wishes)
            channels = sorted({channel for _, channels in wishes for channel in channels})
            buffer = Buffer(samples, channels, 1 if cyclic else board.capacities[core], cyclic)
        board.replace_buffer(core, buffer)

    def _read_block(self, size: int) -> bytes:
        board = self._board
        with board.changed:
            self._require_open(ADC)
            buffer = self._arrive(ADC)
            within(size, 1, buffer.block_bytes)
            if buffer.lent:  # the kernel lowers the flag for each block that it is given back
                buffer.lent = board.cores.lost[ADC] = False
            if not self._await(ADC, buffer):
                return b"0\n"
            block = buffer.blocks.popleft() if buffer.blocks else bytes(size)
            buffer.lent = True
        mask = sum(3 << 2 * channel for channel in buffer.channels)
        return b"%d\n%08x\n%b" % (size, mask, block[:size])

    def _write_block(self, size: int) -> bytes:
        with self._board.changed:
            if size != self._require_open(DAC).block_bytes:
                raise ValueError(size)
        self.request.sendall(b"0\n")
        block = self._take(size)
        with self._board.changed:
            buffer = self._arrive(DAC)
            if buffer.cyclic and buffer.blocks:
                raise OSError(errno.EBUSY, "it repeats its first block until it is closed")
            buffer.blocks.append(block.ljust(buffer.block_bytes, b"\0")[: buffer.block_bytes])
            if not buffer.cyclic:
                self._await(DAC, buffer)
        return b"%d\n" % size

    def _require_open(self, core: str) -> Buffer:
        if self.request not in self._clients_of(core):
            raise OSError(errno.EBADF, "not open")
        return self._board.buffers[core]

    def _arrive(self, core: str) -> Buffer:
        """A stalled host's request takes effect only once the stall is over."""
        board = self._board
        if core in board.stalled_until:
            board.held.add(core)
            try:
                self._wait(lambda: core not in board.stalled_until or board.draining)
            finally:
                board.held.discard(core)
        return board.buffers[core]

    def _await(self, core: str, buffer: Buffer) -> bool:
        """Wait for a block, or for room. False if the buffer is replaced meanwhile."""
        board = self._board
        buffer.awaited = True
        self._wait(lambda: board.buffers[core] is not buffer or board.serves(core))
        buffer.awaited = False
        return board.buffers[core] is buffer

    def _wait(self, done: Callable[[], bool]) -> None:
        """Wait for `done`, sending blank lines that libiio ignores, to prevent its timeout."""
        board = self._board
        board.changed.notify_all()
        while not board.changed.wait_for(lambda: board.unplugged or done(), _KEEP_ALIVE_S):
            if select.select([self.request], [], [], 0)[0]:  # the client has hung up
                raise ConnectionResetError
            self.request.sendall(b"\n")
        if board.unplugged:
            raise ConnectionResetError

    def _take(self, size: int) -> bytes:
        data = self.rfile.read(size)
        if len(data) < size:
            raise ConnectionResetError
        return data


def _sized(data: bytes) -> bytes:
    return b"%d\n%b\n" % (len(data), data)
