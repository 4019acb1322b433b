"""Modbus TCP."""

import selectors
import socket
import struct
import threading
from collections.abc import Mapping
from contextlib import suppress

from pvheadroom.errors import InputError
from pvheadroom_hil.rig.faults import Fault
from pvheadroom_hil.rig.link import Link
from pvheadroom_hil.rig.modbus import NO_SUCH_UNIT, Unit, refusal

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, unit
_LONGEST = 254
_MOST_CLIENTS = 32


class TcpLink(Link):
    """Units behind one TCP port. Port 0 takes a free one, which `port` then gives."""

    def __init__(self, units: Mapping[int, Unit], host: str = "127.0.0.1", port: int = 0) -> None:
        super().__init__()
        self.units, self.host, self.port = units, host, port
        self.connections = 0
        self._clients: dict[socket.socket, threading.Thread] = {}

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def clients(self) -> int:
        """Connections that are open now; `connections` counts all that ever were."""
        return len(self._clients)

    def unplug(self) -> None:
        if self._thread is not None:
            self._ending.set()
            self._waker.close()
        super().unplug()

    def _open(self) -> None:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            self._listener = socket.create_server((self.host, self.port), family=family)
        except OSError as error:
            reason = (error.strerror or str(error)).partition(" (")[0]
            raise InputError(f"Cannot listen on {self.address}: {reason}. Choose another address.") from error
        self.port = self._listener.getsockname()[1]
        self._waker, self._woken = socket.socketpair()

    def _close(self) -> None:
        self._listener.close()
        self._woken.close()
        for client, thread in list(self._clients.items()):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _serve(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            selector.register(self._woken, selectors.EVENT_READ)
            while selector.select() and not self._ending.is_set():
                with suppress(ConnectionError):
                    self._admit(self._listener.accept()[0])

    def _admit(self, client: socket.socket) -> None:
        if len(self._clients) >= _MOST_CLIENTS:
            client.close()
            return
        self.connections += 1
        self._clients[client] = thread = threading.Thread(target=self._talk, args=[client], daemon=True)
        thread.start()

    def _talk(self, client: socket.socket) -> None:
        try:
            with client, suppress(OSError):
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while self._exchange(client):
                    pass
        finally:
            del self._clients[client]

    def _exchange(self, client: socket.socket) -> bool:
        """Answer one request. False when the connection is over."""
        header = client.recv(_HEADER.size, socket.MSG_WAITALL)
        if len(header) < _HEADER.size:
            return False
        transaction, protocol, length, number = _HEADER.unpack(header)
        if protocol != 0 or not 2 <= length <= _LONGEST:
            return False
        request = client.recv(length - 1, socket.MSG_WAITALL)
        if len(request) < length - 1:
            return False
        unit = self.units.get(number)
        fault = unit.fault if unit else None
        reply = unit.answer(request, fault) if unit else refusal(request, NO_SUCH_UNIT)
        frame = _HEADER.pack(transaction, 0, len(reply) + 1, number) + reply
        if fault is Fault.RESET:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            return False
        if unit and fault is Fault.LATE:
            self._ending.wait(unit.late_s)
        if fault is not Fault.SILENCE:
            client.sendall(frame[: len(frame) // 2] if fault is Fault.CUT else frame)
        return True
